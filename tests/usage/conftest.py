import pytest

from etmpc.launch.scenarios import examples


@pytest.fixture
def wall_files(tmp_path):
    """Writes the example `wall` into a folder, with text replaced. Its solver is compiled once for all tests."""

    def write(*, model=(), scenario=(), folder="plant", encoding="utf-8", newline="\n"):
        target = tmp_path / folder
        target.mkdir(parents=True, exist_ok=True)
        for name, text, edits in (("model.py", None, model), ("scenario.toml", SCENARIO, scenario)):
            text = text or (examples()["wall"].parent / name).read_text("utf-8")
            for old, new in dict(edits).items():
                assert old in text
                text = text.replace(old, new)
            (target / name).write_text(text, encoding=encoding, newline=newline)
        return target

    return write


SCENARIO = """\
model = "model.py"
description = "café"
duration = 1.0

[plant]
initial_state = [0.25, 0.0]

[bounds]
disturbance = 0.02
noise = 0.0005

[trigger]
mode = "etc"
threshold = 0.02

[solver]
horizon = 3.0
"""
