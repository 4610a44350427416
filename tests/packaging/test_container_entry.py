import pytest

from etmpc.launch.container.__main__ import split_overrides


@pytest.mark.parametrize(
    "text, overrides",
    [
        (" ", []),
        ("seed=1\n trigger.mode=stc ", ["seed=1", "trigger.mode=stc"]),
        ("network.outages=[[1, 2], [3, 4]] seed=2", ["network.outages=[[1, 2], [3, 4]]", "seed=2"]),
        ('description="it\'s mine" seed=2', ['description="it\'s mine"', "seed=2"]),
    ],
)
def test_overrides_split_at_keys_and_not_at_spaces(text, overrides):
    assert split_overrides(text) == overrides
