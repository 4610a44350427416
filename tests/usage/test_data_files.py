"""Parameters from CSV files, as people save them."""

import csv

import pytest

import etmpc
from etmpc import InputError
from etmpc.launch.scenarios import load_scenario
from etmpc.shared import limits
from etmpc.shared.scenario.data_file import read_points

POINTS = [(0, 0.8), (3600, -1250.5), (7200, 1.125)]


def read(tmp_path, text, column=None, encoding="utf-8"):
    (tmp_path / "w.csv").write_bytes(text.encode(encoding))
    return read_points(tmp_path / "w.csv", column, "outside")


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("0,0.8\n3600,-1250.5\n7200,1.125", None),
        ("\ufefftime,°C\r\n0,0.8\r\n\r\n3600,-1250.5\r\n,\r\n7200,1.125\r\n", None),
        ("Weather, hourly;;\n\nZeit;Wind;Celsius\n0;1;0,8\n3.600;2;-1.250,5\n7.200;3;1,125\n;;\n", "celsius"),
        ("sep=;\n0;0,8;\n3600;−1\u00a0250,5;\n7200;1,125;\n", None),
        ('"time","a, b"\n"0","0,8"\n"3600","-1250,5"\n"7200","1,125"\n', "a, b"),
        ('time,c\n0,0.8\n"3,600","-1,250.5"\n"7,200",1.125\n', None),
        ("time\twind\toutside (°C)\n0\t\t8e-1\n3600\tcalm\t-1.2505E+3\n7200\t3\t+1.125\n", None),
        ("Weather in Oslo\n\n   0    0.8\n3600 -1250.5\n7200  1.125\n", None),
        ("# time wind celsius\n0 1 0.8\n# gap\n3600 2 -1250.5\n7200 3 1.125\n", "celsius"),
        (",time,c\n,0,0.8\n,3600,-1250.5\n,time,c\n,7200,1.125\n", None),
        ("0,1,0.8\n3600,2,-1250.5\n7200,3,1.125\n", 3),
        ("time,2024,2025\n0,1,0.8\n3600,2,-1250.5\n7200,3,1.125\n", "2025"),
        ("time (h),c\n0,0.8\n1,-1250.5\n2,1.125\n", None),
        ("time,wind,c\nmin,m/s,°C\n0,1,0.8\n60,1,-1250.5\n120,1,1.125\n", "c"),
        ("0:00:00,0.8\n01:00:00,-1250.5\n2:00:00,1.125\n", None),
        ("date,c\n2025-01-31 23:00,0.8\n2025-02-01T00:00:00,-1250.5\n2025-02-01 01:00,1.125\n", "c"),
    ],
)
def test_each_way_of_saving_gives_the_same_points(tmp_path, text, column):
    assert read(tmp_path, text, column) == read(tmp_path, text, column, "utf-16") == POINTS


@pytest.mark.parametrize(
    ("text", "column", "said"),
    [
        ("0;1.234\n1;2.500\n", None, "line 1: 1.234 may be 1.234 or 1234"),
        ('0,1\n1,"2,500"\n', None, "line 2: 2,500 may be"),
        ("0;0,5\n1;2.5\n", None, "line 2: '2.5' is not one number"),
        ("t,c\n0,0,8\n1,1,5\n", None, "line 2: it has more cells"),
        ("0,1\n1,1,5\n", None, "line 2: it has more cells"),
        ("0,0,8\n1,1,5\n", None, "line 1: the columns have no headings.*semicolons"),
        ("t,a,b\n0,1,2\n", None, "line 1: there are several columns.*'a', 'b'"),
        ("t,wind,celsius\n0,1,2\n", "celcius", "line 1: .*Did you mean 'celsius'"),
        ("t,c,c\n0,1,2\n", "c", "line 1: several columns are called 'c'"),
        ("t,c\n0,1\n", 3, "no column 3"),
        (",time,c\n0,0,1\n1,60,2\n", "c", "line 1: 'time' is not the first column"),
        ("t,c\n0,\n1,2\n", None, "line 2: the cell is empty"),
        ("t,c\n2025-01-31,\n2025-02-01,2\n", None, "line 2: the cell is empty"),
        ("t,c\n0,1\n\n1,NaN\n", None, "line 4: 'NaN' is not a number"),
        ("t,c\n0,1\n1,1e999\n", None, "line 3: 1e999 is too large"),
        ("O,1\n1,2\n", None, "line 1: 'O' is not a time"),
        ("0,1\n1,2\nTotal,3\n", None, "line 3: 'Total' is not a number"),
        ("0,1\n2,1\n1,1\n", None, "line 3: .*Sort the rows"),
        ("1766500000,1\n", None, "line 1: .*from the start of the run"),
        ("01/02/2025,1\n", None, "line 1: '01/02/2025' is not a time"),
        ("01:30,1\n", None, "line 1: '01:30' is not a time"),
        ("date,c\n45687.5,1\n", None, "line 2: the date is a number"),
        ("date,time,c\n2025-01-31,10:00:00,1\n", "c", "line 1: the date and the time are in two columns"),
        ("t,c\n", None, "no row with a time and a value"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_line(tmp_path, text, column, said):
    with pytest.raises(InputError, match=said):
        read(tmp_path, text, column)


@pytest.fixture
def plant(wall_files):
    folder = wall_files(scenario={"[plant]": '[parameters]\ntarget = { file = "in/t.csv", column = "a" }\n[plant]'})
    (folder / "in").mkdir()
    (folder / "in" / "t.csv").write_text("time;a;b\n0;0,25;0,5\n0,5;0,75;0,5\n")
    return folder


def test_a_run_is_that_of_the_same_points_and_its_folder_needs_no_file(plant, tmp_path):
    points = [(0, 0.25), (0.5, 0.75)]
    run = etmpc.run(plant, out=tmp_path / "run", virtual_time=True)
    (plant / "in" / "t.csv").unlink()
    assert load_scenario(run.folder, None).scenario.parameters == {"target": points}
    inline = etmpc.run(plant, overrides={"parameters.target": points}, out=tmp_path / "inline", virtual_time=True)
    assert (run.x == inline.x).all() and run.x[-1, 0] > 0.3


def test_set_and_vary_choose_the_file_and_the_column(plant, cli, tmp_path):
    (plant / "other.csv").write_text("t,a\n0,1\n")
    for overrides in ({"parameters.target.file": "other.csv"}, {"parameters.target": {"file": plant / "other.csv"}}):
        assert load_scenario(plant, overrides).scenario.parameters == {"target": [(0, 1)]}
    cli("sweep", plant, "--vary", "parameters.target.column=a,b", "--jobs", 1, "--out", "sweep")
    with (tmp_path / "sweep" / "sweep.csv").open(encoding="utf-8-sig") as file:
        costs = {row["parameters.target.column"]: float(row["cost"]) for row in csv.DictReader(file)}
    steady = etmpc.run(
        plant, overrides={"parameters.target": [[0, 0.5], [0.5, 0.5]]}, out=tmp_path / "steady", virtual_time=True
    )
    assert costs["a"] != costs["b"] == pytest.approx(steady.summary["cost"])


def test_an_error_names_the_key_and_the_file(plant, monkeypatch):
    with pytest.raises(InputError, match=r"--set parameters.target.file: cannot read the data file .*none.csv"):
        load_scenario(plant, {"parameters.target.file": "none.csv"})
    with pytest.raises(InputError, match=r"parameters.target: .* write \{ file ="):
        load_scenario(plant, {"parameters.target": {"path": "in/t.csv"}})
    monkeypatch.setattr(limits, "POINTS", 1)
    with pytest.raises(InputError, match=r"toml, line 6: parameters.target: .*t.csv is over the limit of 1 rows"):
        load_scenario(plant, None)
