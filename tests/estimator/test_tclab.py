"""The Temperature Control Lab's own emulator, judged by the heater's temperature, which no sensor reads."""

import re
import subprocess
import sys

from network_rig import ROOT

LIMIT, AMBIENT = 60, 21


def drive(*options):
    command = [sys.executable, ROOT / "examples" / "tclab" / "plant.py", *options]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return {name: float(value) for name, value in re.findall(r"^([a-z ]+) ([\d.]+)$", printed, re.MULTILINE)}


def test_the_heater_rides_its_limit_certified_and_crosses_it_with_no_tightening():
    said = drive()
    assert LIMIT - 0.2 * (LIMIT - AMBIENT) < said["hottest heater"] <= LIMIT
    assert said["certified samples"] > 0.95 * said["samples"]
    assert drive("--no-tightening")["hottest heater"] > LIMIT
