"""Set-points and other parameters that change while the loop runs."""

import csv
import math
import sys

import msgpack
import numpy as np
import pytest
from lab import scalar, setup_of, solver_of
from network_processes import records, settings, wait_for
from network_rig import MS, ROLES, Loop, column, events
from rig import SLOW, Cart, Rig
from scripted import Server

import etmpc
from etmpc.launch.run.virtual import VirtualLoop
from etmpc.shared.model.usage import guarded_parameters
from etmpc.shared.protocol import keys

MODES = {
    "etc": SLOW | {"trigger.mode": "etc"},
    "stc": SLOW | {"trigger.mode": "stc", "trigger.threshold": 0.05},
    "periodic": SLOW | {"trigger.mode": "periodic", "trigger.period": 1.0},
}
TARGETS = [0.5, -0.4, 0.2]


def operate(roles, change=1, **values):
    """What `etmpc set` sends, to roles in virtual time."""
    message = {"kind": "set", "v": 1, "run": 0, "model": "", "t": 0, "parameters": values}
    roles.service.receive(b"operator/1", msgpack.packb(message | {"changes": dict.fromkeys(values, change)}))
    roles._mail.clear()  # the receipt
    roles.service.work()
    roles._deliver()


@pytest.mark.parametrize("mode", MODES)
def test_the_cart_follows_three_set_points_certified_throughout(mode, tmp_path):
    with etmpc.LocalClient("wall", overrides=MODES[mode], out=tmp_path) as client:
        cart = Cart(client, wind=0)
        cart.run(0.45)
        for target in TARGETS:
            cart.run(8.05, parameters={"target": target})
            assert cart.q == pytest.approx(target, abs=0.03)
    run = etmpc.load_run(tmp_path)
    assert all(cart.certified()) and run.summary["uncertified_s"] == 0
    expected = [1.2] * 9 + [target for target in TARGETS for _ in range(161)]
    with (tmp_path / "trace.csv").open() as file:
        assert [float(row["parameter.target"]) for row in csv.DictReader(file)] == expected
    assert run.parameters["target"].tolist() == expected
    assert "Live parameters" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("mode", MODES)
def test_a_new_plan_acts_within_s1_and_the_budget_of_a_change_whenever_it_comes(mode):
    waits = []
    for sample in range(1, 10):
        loop = Loop(MODES[mode] | {"duration": 1, "network.latency_budget": 0.17})
        loop.run(lambda t, loop=loop, at=(sample - 1) * 50 * MS: t == at and operate(loop, target=0.3))
        made = next(plan for plan in events(loop.logs["controller"], "plan") if "parameters" in plan)
        taken = next(plan for plan in events(loop.logs["plant"], "plan") if plan["plan"] == made["plan"])
        waits.append(taken["start"] // MS - sample * 50)
        assert not loop["uncertified"].any()
    assert (min(waits), max(waits)) == (170, 320)  # s1 is 200 ms


@pytest.mark.parametrize("mode", ["etc", "stc"])
def test_an_unchanged_value_brings_no_update_and_a_refused_one_changes_nothing(mode):
    def positions(**more):
        with etmpc.LocalClient("wall", overrides=MODES[mode]) as client:
            cart = Cart(client)
            cart.run(1)
            for bad, named in [({"tagret": 0}, "Did you mean 'target'"), ({"target": math.nan}, "finite"), (3, "dict")]:
                with pytest.raises(etmpc.InputError, match=named):
                    client.step(cart.t, [0, 0], parameters={"target": 0} | bad if "tagret" in str(bad) else bad)
            cart.run(2, **more)
        return cart.history

    assert positions(parameters={"target": 1.2}) == positions() != positions(parameters={"target": 1.1})


@pytest.mark.parametrize("mode", ["etc", "stc"])
def test_the_latest_change_wins_whoever_made_it(mode):
    with etmpc.LocalClient("wall", overrides=MODES[mode] | {"parameters.target": [[0, 0], [30, 9]]}) as client:
        cart, roles = Cart(client, wind=0), client._session._link
        cart.run(1, parameters={"target": 0.6})
        operate(roles, target=-0.5)
        cart.run(8, parameters={"target": 0.6})
        assert cart.q == pytest.approx(-0.5, abs=0.03)
        cart.sample(parameters={"target": 0.3})
        operate(roles, target=-0.5)  # the same message again
        cart.run(8)
        assert cart.q == pytest.approx(0.3, abs=0.03)


def test_a_request_carries_the_values_to_a_controller_that_has_never_heard_of_them():
    (live,) = Server().give("request", parameters={"target": -0.5}).plans()
    (scheduled,) = Server({"parameters.target": -0.5}).give("request").plans()
    assert live["input"] == scheduled["input"] and live["covers"] == {"target": [-0.5, -0.5]}
    for bad in ({"other": 1}, {"target": math.inf}):
        assert not Server().give("request", parameters=bad).plans()


DRIFT = {"horizon": 1.0, "initial_state": [0], "noise": 1e-4, "disturbance": 1e-3, "duration": 2, "sample_period": 0.01}
DRIFT |= {"parameters.b": 1, "parameters.target": 0.5, "latency_budget": 0.05}


def drifting(changes, mode, guarded=True):
    """x' = u + d, where d changes live at the given samples."""
    logs = {role: [] for role in ROLES}
    setup = setup_of(scalar(), mode=mode, **DRIFT)
    loop = VirtualLoop(solver_of(setup, setup.scenario.budget_ns), {role: log.append for role, log in logs.items()})
    if not guarded:
        loop.endpoint.ready.guarded = []
    loop.run(lambda t: (k := t // (10 * MS) + 1) in changes and loop.endpoint.live.give({"d": changes[k]}))
    x, prediction, tube, certified = (column(logs["plant"], name) for name in ("x", "prediction", "tube", "certified"))
    return certified == 1, abs(x - prediction)[:, 0] <= tube, events(logs["plant"], "falsified")


@pytest.mark.parametrize("mode", ["etc", "stc"])
@pytest.mark.parametrize(
    ("changes", "lapse"),
    [({50: 0.5}, range(50, 55)), ({50: 0.5, 51: 0, 52: 0.5}, range(50, 60)), ({50: 0}, range(0))],
    ids=["once", "away and back before a takeover", "to the same value"],
)
def test_a_change_in_the_dynamics_ends_the_guarantee_until_a_plan_covers_it(mode, changes, lapse):
    certified, inside, falsified = drifting(changes, mode)
    assert np.flatnonzero(~certified).tolist() == [*range(5), *lapse]
    assert inside[certified].all() and not falsified
    assert bool(drifting(changes, mode, guarded=False)[2]) == bool(lapse), "else the tube is left"


def test_a_parameter_is_guarded_if_it_enters_the_dynamics_or_any_constraint():
    source = """
x, u = model.state("x"), model.input("u")
step, path, end, cost, terminal = (model.parameter(name, 1) for name in ("step", "path", "end", "cost", "terminal"))
model.dynamics(x=u + (step > 0))
model.subject_to(x <= path)
model.at_end(x >= end)
model.minimize(running=cost * u**2, terminal=terminal * x)
"""
    assert guarded_parameters(setup_of(source, horizon=1, initial_state=[0]).problem) == ["step", "path", "end"]


def planned_targets(folder):
    targets = [plan.get("parameters", {}).get("target") for plan in records(folder, "controller", "plan")]
    return [target for target in dict.fromkeys(targets) if target is not None]


QUICK = {"network.latency_budget": 0.4, "plant.sample_period": 0.01}


@pytest.mark.realtime
@pytest.mark.parametrize("mode", ["etc", "stc"])
def test_the_c_plant_follows_its_own_set_points_and_those_of_etmpc_set(lab, c_plant, mode):
    keys.generate(lab.folder / "keys", keys.ROLES)
    run, addresses = lab.run_external(MODES[mode] | QUICK, "--keys=keys")
    flags = [f"--{role}={at}" for role, at in addresses.items()] + ["--keys=keys"]
    plant = lab.start(c_plant, *flags, "--duration=100", "--set=0:target=0.5", "--set=0.5:target=0.1", "--set=0:no=1")
    wait_for(lambda: planned_targets(lab.folder / "run") == [0.5, 0.1], "the plant's own set-points")
    assert lab.etmpc("set", "target=-3", flags[0], "--keys=keys").ends() == "target = -3\n"
    wait_for(lambda: records(lab.folder / "run", "controller", "plan")[-1]["y"][0] < 0, "the cart to turn")
    plant.terminate()
    assert "no=1 is refused" in plant.ends() and "dropped 0" in plant.output
    run.ends()
    result = etmpc.load_run(lab.folder / "run")
    assert list(dict.fromkeys(result.parameters["target"])) == [0.5, 0.1, -3]
    assert result.summary["uncertified_s"] == 0 and not result.summary["dropped"]


@pytest.mark.realtime
def test_etmpc_set_refuses_bad_values_and_a_restarted_controller_keeps_good_ones(lab):
    addresses = {"controller": lab.reserve(), "monitor": lab.reserve()}
    controller, at = lab.role("controller", MODES["stc"], addresses), f"--controller={addresses['controller']}"
    mistakes = {"Did you mean": ["target=0", "targte=1"], "finite": ["target=nan"], "NAME=VALUE": ["target"]}
    with Rig(addresses) as rig:
        rig.next(True)
        for complaint, process in {text: lab.etmpc("set", *given, at) for text, given in mistakes.items()}.items():
            assert complaint in process.ends(2)
        assert not records(lab.folder / "run", "controller", "set")
        lab.etmpc("set", "target=-0.5", at).ends()
        wait_for(lambda: planned_targets(lab.folder / "run"), "a plan for it")
        controller.kill()
        controller.wait()
        before = len(records(lab.folder / "run", "controller", "plan"))
        lab.role("controller", MODES["stc"], addresses)
        after = wait_for(lambda: records(lab.folder / "run", "controller", "plan")[before:], "a plan")
    assert after[0]["parameters"] == {"target": -0.5}


@pytest.mark.realtime
def test_the_c_plant_is_uncertified_for_one_budget_after_a_guarded_parameter_changes(lab, c_plant):
    guarding = (
        "from etmpc.controller import role; role.guarded_parameters = lambda _: ['target']; import etmpc.__main__"
    )
    arguments = ["controller", "wall", *settings(MODES["stc"] | QUICK), f"--bind={lab.reserve()}"]
    address = lab.start(sys.executable, "-P", "-c", guarding, *arguments).says("ready")
    plant = lab.start(c_plant, f"--controller={address}", "--duration=1", "--set=0.1:target=1.2", "--set=0.5:target=0")
    assert "uncertified_s 0.4\n" in plant.ends()
