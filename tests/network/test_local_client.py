"""`LocalClient` is the virtual-time run, with the caller as the plant."""

import json

import numpy as np
import pytest
from rig import SLOW, Cart

import etmpc

LOSSY = {"network.loss": 0.2, "network.delay": 0.004, "network.jitter": 0.013, "network.outages": [[1, 1.4]]}


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"trigger.mode": "stc", "network.latency_budget": 0},
        {"trigger.mode": "periodic", "network.latency_budget": 0.027} | LOSSY,
        {"plant.hold": True} | LOSSY,
    ],
    ids=["etc", "stc with no delay", "periodic and lossy", "held and lossy"],
)
def test_the_simulators_measurements_give_the_inputs_of_a_virtual_time_run(overrides, tmp_path):
    overrides = overrides | {"duration": 2.5}
    run = etmpc.run("wall", out=tmp_path / "run", virtual_time=True, overrides=overrides, report=False)
    inputs, certified = [], []
    with etmpc.LocalClient("wall", overrides=overrides) as client:
        for t, y in zip(run.t, run.y, strict=True):
            command = client.step(t, y)
            inputs.append(command(t))
            certified.append(command.certified)
            assert bool(command.reason) != command.certified
            assert command.mean if "plant.hold" in overrides else command(t + 0.004)
            client.wait_until(t + 0.005)
    assert run.summary["updates"] >= 3
    np.testing.assert_array_equal(inputs, run.u)
    assert certified == run.certified.tolist()


def test_closing_it_leaves_a_whole_run_folder_and_waiting_takes_no_time(tmp_path):
    with etmpc.LocalClient("wall", overrides=SLOW, out=tmp_path / "run") as client:
        assert (client.mode, client.sample_period, client.states, client.inputs) == ("etc", 0.05, ["q", "v"], ["u"])
        cart = Cart(client)
        cart.run(5)
        client.wait_until(1e6)
    run = etmpc.load_run(tmp_path / "run")
    assert all(cart.certified()) and 0.9 < cart.furthest <= 1
    assert run.y[:, 0].tolist() == [q for *_, q in cart.history]
    assert json.loads((run.folder / "summary.json").read_text()) == run.summary
    assert run.summary["complete"] and run.summary["uncertified_s"] == 0
    assert "Certified throughout" in (run.folder / "report.html").read_text(encoding="utf-8")
    with pytest.raises(etmpc.InputError, match="never overwritten"):
        etmpc.LocalClient("wall", out=tmp_path / "run")
    with pytest.raises(etmpc.InputError, match="closed"):
        client.step(6, [0, 0])
