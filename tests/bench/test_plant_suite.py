"""The quick ones of the public plants, with no threshold, weight or tolerance given."""

import sys
from pathlib import Path

import pytest

sys.path.append(str(Path(__file__).parents[2]))

from benchmarks.plant_suite import measure  # noqa: E402


@pytest.mark.parametrize("name", ["cartpole", "cstr"])
def test_a_plant_is_certified_at_the_first_try_at_nearly_the_periodic_cost(name):
    row = measure(name)
    assert row.certified > 0.98 and row.extra_cost < 0.15 and row.violation == 0
