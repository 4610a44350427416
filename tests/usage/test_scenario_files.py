"""Scenario files as people write and save them, and their overrides."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import etmpc
from etmpc import InputError
from etmpc.launch.scenarios import load_scenario
from etmpc.shared import limits
from etmpc.shared.scenario.scenario import known_keys
from etmpc.shared.scenario.scenario_file import ScenarioFile, parse_overrides


def meaning(folder, overrides=None):
    setup = load_scenario(folder, overrides)
    return setup.resolved(), setup.problem.identity, setup.problem.states, setup.problem.inputs


def refusal(folder, *settings):
    with pytest.raises(InputError) as caught:
        load_scenario(folder, parse_overrides(settings))
    return str(caught.value)


def test_a_clean_file_means_what_it_says(wall_files):
    resolved, _, _, inputs = meaning(wall_files())
    assert (resolved["description"], inputs[0].unit) == ("café", "m/s²")
    assert resolved["plant"]["initial_state"] == [0.25, 0] and resolved["parameters"] == {"target": 1.2}


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_any_encoding_and_line_end_means_the_same(wall_files, encoding, newline):
    saved = wall_files(folder="Mes données (été)/plant 1", encoding=encoding, newline=newline)
    assert meaning(saved) == meaning(wall_files())


def test_a_model_may_declare_its_encoding(wall_files):
    folder = wall_files(model={'"""A cart': '# coding: cp1251\n"""A cart', "m/s²": "м/с"})
    (folder / "model.py").write_bytes((folder / "model.py").read_text("utf-8").encode("cp1251"))
    assert meaning(folder)[3][0].unit == "м/с"


@pytest.mark.parametrize("byte", [b"\xe9", b"\0"])
def test_a_damaged_file_is_refused_and_not_garbled(wall_files, byte):
    path = wall_files() / "scenario.toml"
    path.write_bytes(path.read_bytes().replace(b"duration = 1.0", b"duration = 1.0 # " + byte))
    assert "scenario.toml, line 3" in refusal(path) and "UTF-8" in refusal(path)


@pytest.mark.parametrize(
    ("key", "spelt", "value"),
    [
        ("trigger.mode", '"ETC"', "etc"),
        ("trigger.mode", '" Stc "', "stc"),
        ("trigger.schedule", '"QET_running"', "qet-running"),
        ("trigger.threshold", '"0.03"', 0.03),
        ("trigger.threshold", "1", 1.0),
        ("trigger.norm", '"Inf"', np.inf),
        ("trigger.norm", "inf", np.inf),
        ("solver.scheme", '"Hermite_Simpson"', "hermite-simpson"),
        ("solver.segments", "12.0", 12),
        ("solver.segments", '"12"', 12),
        ("solver.tolerance", '["1e-3", 1]', [0.001, 1.0]),
        ("plant.disturbance", '"Worst case"', "worst-case"),
        ("plant.hold", '"true"', True),
    ],
)
def test_other_spellings_mean_the_same_in_the_file_and_in_set(wall_files, key, spelt, value):
    section, name = key.split(".")
    edits = {'mode = "etc"\n': "", "threshold = 0.02\n": "threshold = 0.02\n" * (name != "threshold")}
    in_file = meaning(wall_files(scenario=edits | {f"[{section}]": f"[{section}]\n{name} = {spelt}"}))[0]
    assert in_file[section][name] == value and type(in_file[section][name]) is type(value)
    assert meaning(wall_files(), parse_overrides([f"{key}={spelt}"]))[0] == in_file


@pytest.mark.parametrize(
    ("old", "new", "line", "fix"),
    [
        ("threshold = 0.02", "threshold = 0,02", 14, "write 0.02"),
        ("threshold = 0.02", 'threshold = "0,02"', 14, "write 0.02"),
        ("threshold = 0.02", "threshold = .02", 14, "0.02"),
        ("horizon = 3.0", "horizon = 3.", 17, "3.0"),
        ("horizon = 3.0", "horizon = 3 s", 17, "no unit"),
        ("horizon = 3.0", "horizon = 6/2", 17, "no arithmetic"),
        ("horizon = 3.0", "horizon = 3.0 % seconds", 17, "with #"),
        ("horizon = 3.0", "horizon: 3.0", 17, "key = value"),
        ("horizon = 3.0", "horizon = -3", 17, "greater than"),
        ("horizon = 3.0", "horizon = nan", 17, "finite"),
        ("horizon = 3.0", "horizon = true", 17, "give a number"),
        ("horizon = 3.0", "horizon = 0.01", 17, "Lengthen it"),
        ("horizon = 3.0", "horizon = 3.0\nhorizon = 4.0", 18, "given twice"),
        ("horizon = 3.0", "horizon = 3.0\nsegments = 2.5", 18, "whole number"),
        ("horizon = 3.0", "horizon = 3.0\nsegments = 300", 18, "solver.max_segments"),
        ("horizon = 3.0", "horizon = 3.0\nseed = 1", 18, "above the first section"),
        ("horizon = 3.0", "horizon = 3.0\nnorm = 1", 18, "under [trigger]"),
        ("horizon = 3.0", "horizon = 3.0\n[parameters]\ntraget = 1", 19, "Did you mean target?"),
        ("horizon = 3.0", "horizon = 3.0\n[parameters]\nθ = 1", 19, 'quotes: "θ"'),
        ("horizon = 3.0", "horizon = 3.0\n[parameters]\ntarget = [[2, 0], [1, 1]]", 19, "order of time"),
        ("horizon = 3.0", "horizon = 3.0\n[parameters]\ntarget = [0, 1]", 19, "list of pairs"),
        ("horizon = 3.0", "horizon = 3.0\n[network]\nloss = 20", 19, "the limit is 1"),
        ("horizon = 3.0", "horizon = 3.0\n[network]\noutages = [[2, 1]]", 19, "end after the start"),
        ("threshold = 0.02", "treshold = 0.02", 14, "Did you mean trigger.threshold?"),
        ("threshold = 0.02", "Threshold = 0.02", 14, "Did you mean trigger.threshold?"),
        ("threshold = 0.02", "threshold\u00a0= 0.02", 14, "non-breaking"),
        ("threshold = 0.02", "threshold = 0.001", 14, "the noise alone reaches"),
        ("threshold = 0.02", "threshold = 0.004\nweights = [1, 16]", 14, "the noise alone reaches"),
        ("[bounds]", "[bound]", 8, "Did you mean [bounds]?"),
        ('"etc"', "“etc”", 13, "curly quotes"),
        ('"etc"', "etc", 13, 'quotes: "etc"'),
        ('"etc"', '"event"', 13, "'etc', 'stc' or 'periodic'"),
        ('"etc"', '"periodic"\nperiod = 0.01', 14, "Lengthen it"),
        ("[0.25, 0.0]", "[0.25]", 6, "Give 2: one number per state (q, v)"),
        ("[0.25, 0.0]", "[0,25, 0,0]", 6, "not a comma"),
        ("[0.25, 0.0]", "[0.25 0.0]", 6, "commas between"),
        ("[0.25, 0.0]", "[0.25; 0.0]", 6, "commas between"),
        ("[0.25, 0.0]", "(0.25, 0.0)", 6, "square brackets"),
        ("[0.25, 0.0]", "0.25, 0.0", 6, "square brackets"),
        ("[0.25, 0.0]", "[−0.25, 0.0]", 6, "hyphen"),
        ("[0.25, 0.0]", "[0.25, 0.0]\nhold = True", 7, "lower case"),
        ("[0.25, 0.0]", "[0.25, 0.0]\nfallback_input = [3]", 7, "Keep it in [-2, 2]"),
        ('"model.py"', '"modle.py"', 1, 'Did you mean "model.py"?'),
        ('"model.py"', '"C:\\plants\\model.py"', 1, "forward slashes"),
        ('model = "', '```toml\nmodel = "', 1, "backticks"),
    ],
)
def test_a_slip_is_named_with_the_file_the_line_and_the_fix(wall_files, old, new, line, fix):
    folder = wall_files(scenario={old: new})
    message = refusal(folder)
    assert message.startswith(f"{folder / 'scenario.toml'}, line {line}: ") and fix in message, message


def test_a_missing_key_is_named_with_its_section(wall_files):
    assert "solver.horizon: this key is required. Add it under [solver]" in refusal(
        wall_files(scenario={"[solver]\nhorizon = 3.0": ""})
    )


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("trigger.threshold", "section.key=value"),
        ("threshold=0.1", "Did you mean trigger.threshold?"),
        ("triger.threshold=0.1", "Did you mean trigger.threshold?"),
        ("duration.s=1", "Did you mean duration?"),
        ("trigger.threshold=0,1", "write 0.1"),
        ("trigger.threshold=", "plain number"),
        ("trigger=stc", "it is a section"),
        ("plant.initial_state=0,1", "square brackets"),
        ("plant.initial_state=[0]", "Give 2"),
        ("plant.disturbance=0.1", "or a list"),
        ("parameters.goal=1", "Did you mean target?"),
        (f"solver.max_segments={limits.SEGMENTS + 1}", f"the limit is {limits.SEGMENTS}"),
        ("duration=500001", "Keep it to 500000 s"),
        ("duration=1e300", "the limit is"),
    ],
)
def test_a_bad_override_is_blamed_on_set(wall_files, setting, said):
    message = refusal(wall_files(), setting)
    assert message.startswith(f"--set {setting.partition('=')[0]}") and said in message, message


def test_overrides_take_words_lists_and_tables_and_the_last_wins(wall_files):
    words = ["trigger.mode=periodic", "trigger.mode = stc", "plant.initial_state=[.5, -1.]", "solver={segments=4}"]
    resolved = meaning(wall_files(), parse_overrides([*words, "parameters.target=[[0, 1], [2, 3]]"]))[0]
    assert resolved["trigger"]["mode"] == "stc" and resolved["plant"]["initial_state"] == [0.5, -1]
    assert (resolved["solver"]["segments"], resolved["solver"]["horizon"]) == (4, 3)
    assert resolved["parameters"] == {"target": [(0, 1), (2, 3)]}


def test_python_overrides_take_numpy_and_paths(wall_files):
    folder = wall_files()
    given = {"plant.initial_state": np.arange(2), "seed": np.int64(3), "trigger.weights": (np.float32(2), 1)}
    plain = {"plant.initial_state": [0, 1], "seed": 3, "trigger.weights": [2, 1]}
    assert meaning(folder, given | {"model": Path("model.py")}) == meaning(folder, plain)


def test_a_varied_setup_is_checked_and_leaves_the_original(wall_files):
    setup = load_scenario(wall_files(), {"duration": 2})
    varied = setup.varied({"trigger.mode": "STC"}).scenario
    assert (varied.trigger.mode, varied.duration, setup.scenario.trigger.mode) == ("stc", 2, "etc")
    with pytest.raises(InputError, match="the noise alone"):
        setup.varied({"bounds.noise": 1})


def test_parameters_are_joined_by_lines_and_held_beyond_their_ends(wall_files):
    signals = load_scenario(wall_files(), {"parameters.target": [[1, 0], [3, 4], [3, 7]]}).signals
    assert [signals.piece(t)[0][0] for t in (0, 1, 2.5, 3, 9)] == [0, 0, 3, 7, 7]


def test_a_file_over_the_limit_is_refused(wall_files):
    path = wall_files() / "scenario.toml"
    text = path.read_bytes()
    path.write_bytes(text.ljust(limits.FILE_BYTES, b"#"))
    assert load_scenario(path, None).scenario.duration == 1
    path.write_bytes(text.ljust(limits.FILE_BYTES + 1, b"#"))
    assert "limit of 32 MiB" in refusal(path)


def test_a_scenario_that_is_not_found_gets_the_nearest(wall_files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wall_files(folder="boiler")
    assert "The nearest is boiler" in refusal("boilr")
    assert "The nearest is quadrotor" in refusal("quadcopter")
    assert "The nearest is boiler/scenario.toml" in refusal("boiler/scenario")
    assert "boiler/scenario.toml" in refusal("boiler/model.py")
    assert "holds no scenario.toml" in refusal(".")
    assert "no scenario file" in refusal("x" * 5000)
    assert "a model goes in a file" in refusal(etmpc.Model("m"))
    assert load_scenario("Cart_Pole", None).problem.name == "cart-pole"


VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=5,
)


@settings(max_examples=120, suppress_health_check=list(HealthCheck))
@given(key=st.sampled_from([*known_keys(), "parameters.target", "plant", "plant.", "."]), value=VALUES)
def test_any_override_is_taken_or_refused_by_name(wall_files, key, value):
    try:
        setup = load_scenario(wall_files(), {key: value})
    except InputError as error:
        assert str(error).startswith(("--set", str(wall_files())))
    else:
        assert setup.varied({}).scenario == setup.scenario


@settings(max_examples=120, suppress_health_check=list(HealthCheck))
@given(at=st.integers(0, 200), cut=st.integers(0, 3), put=st.text("[]{}=,.\"'#\\\n 0e-é", max_size=3))
def test_any_typing_error_is_taken_or_refused_with_the_file_named(wall_files, at, cut, put):
    path = wall_files() / "scenario.toml"
    text = path.read_text("utf-8")
    path.write_text(text[:at] + put + text[at + cut :], "utf-8")
    try:
        assert ScenarioFile(path, {}).parse().solver.horizon > 0
    except InputError as error:
        assert str(error).startswith(str(path))
