"""The compact encoding: what it saves, and that the guarantee holds for what is decoded."""

import functools
import json
import math
import random
import struct
import subprocess

import msgpack
import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from network_rig import ROOT, Loop, events, plain
from scipy.integrate import solve_ivp

from etmpc.controller import rounding
from etmpc.shared.norms import Norm
from etmpc.shared.protocol import compact, wire
from etmpc.shared.spline import Spline

VECTORS = json.loads((ROOT / "docs" / "compact-vectors.json").read_text())
VERSION_1 = {("arm", "etc"): 10_950, ("arm", "stc"): 6_550, ("quadrotor", "etc"): 21_800, ("quadrotor", "stc"): 8_570}


class Tapped(Loop):
    """Keeps each plan as the solver made it, and each reply's bytes."""

    def __init__(self, overrides, example):
        self.made, self.sent = [], []
        super().__init__(overrides, example)
        controller = self.service._controller
        replies = controller._replies

        def keep(*arguments):
            self.made.append((both := replies(*arguments))[0])
            return both

        controller._replies, self.setup = keep, controller._solver.setup

    def _post(self, peer, data):
        self.sent.append(data)
        return super()._post(peer, data)

    def packed(self, kind):
        return [data for data in self.sent if msgpack.unpackb(data)["kind"] == kind]

    def decoded(self, kind):
        return [compact.decode(data, self.endpoint.ready) for data in self.packed(kind)]


@functools.cache
def ran(example, mode, encoding="compact"):
    loop = Tapped({"trigger.mode": mode, "network.encoding": encoding}, example)
    loop.run()
    return loop


@pytest.mark.parametrize(("example", "mode"), VERSION_1)
def test_an_update_takes_a_fifth_of_the_bytes_of_version_1_at_the_same_cost(example, mode):
    loop = ran(example, mode)
    size = sum(message["bytes"] for message in events(loop.logs["controller"], "message"))
    assert size / len(loop.made) <= VERSION_1[example, mode] / 5
    assert loop["cost"].sum() == pytest.approx(ran(example, mode, "plain")["cost"].sum(), rel=0.005)
    assert not loop["uncertified"].any()


def uncovered(loop):
    """The most by which the solver's tube sticks out of the decoded one."""
    worst = -math.inf
    for made, plan in list(zip(loop.made, loop.decoded("plan"), strict=True))[:5]:
        norm = Norm(made.norm, made.weights)
        for t in range(made.t, made.tube.end, (made.tube.end - made.t) // 500):
            reach = norm.distance(made.state.at(t), plan.state.at(t)) + made.tube.at(t)[0]
            worst = max(worst, reach - plan.tube.at(t)[0])
    return worst


@pytest.mark.parametrize(("example", "mode"), VERSION_1)
def test_the_decoded_plan_has_the_certified_input_and_a_tube_that_holds_the_solvers(example, mode):
    loop = ran(example, mode)
    for made, plan in zip(loop.made, loop.decoded("plan"), strict=True):
        same = msgspec.structs.replace(plan, state=made.state, tube=made.tube, threshold=made.threshold)
        assert same == made and plan.tube.end == made.tube.end and plan.state != made.state
        wire.check_plan(plan, loop.endpoint.ready)
    assert uncovered(loop) <= 0


def test_without_the_precision_in_the_tube_it_would_not(monkeypatch):
    merge = rounding._round_tube
    monkeypatch.setattr(rounding, "_round_tube", lambda nodes, lines: merge(nodes, (np.array(lines) - 1.9).tolist()))
    assert uncovered(ran.__wrapped__("arm", "stc")) > 0


@pytest.mark.parametrize("example", ["arm", "quadrotor"])
def test_the_monitor_acknowledges_no_more_than_the_solver_allowed_and_raises_no_early_event(example):
    loop = ran(example, "etc")
    for made, prediction in zip(loop.made, loop.decoded("prediction"), strict=True):
        norm = Norm(made.norm, made.weights)
        for t in range(made.t, made.tube.end, 5_000_000):
            off = norm.distance(made.state.at(t), prediction.state.at(t))
            assert prediction.threshold + off <= made.threshold
            if made.takeover <= t < made.t + prediction.least_interval:
                assert made.tube.at(t)[0] + made.noise + off < prediction.threshold
        assert prediction.tube is None, "a monitor that logs no samples has no use for it"


def test_the_residual_is_that_of_the_rounded_input(monkeypatch):
    """On a grid so coarse that it matters, with no disturbance and no noise to hide behind."""
    monkeypatch.setattr("etmpc.controller.role.input_steps", lambda setup: [2.0**-5])
    quiet = {"bounds.disturbance": 0, "bounds.noise": 0, "solver.tolerance": 0.05, "trigger.threshold": 0.1}
    loop = Tapped(quiet | {"trigger.mode": "periodic", "trigger.period": 2, "duration": 0.1}, "wall")
    loop.run()
    (plan,) = loop.decoded("plan")
    assert all((32 * c).is_integer() for segment in plan.input.coefficients for c in segment[0])
    times = np.linspace(0.03, 2, 200)
    true = solve_ivp(lambda t, x: [x[1], *plan.input.at(t * 1e9)], [0.03, 2], [0, 0], t_eval=times, max_step=0.002).y.T
    errors = np.array([math.dist(x, plan.state.at(t * 1e9)) for t, x in zip(times, true, strict=True)])
    assert plan.certified and errors.max() > 1e-3 and (errors <= [plan.tube.at(t * 1e9)[0] for t in times]).all()


READY = wire.decode(msgpack.packb(VECTORS["ready"]), None)
numbers = st.floats(-1e9, 1e9) | st.integers(-(2**20), 2**20).map(lambda n: n / 1024)


@given(
    st.lists(numbers, min_size=2, max_size=2), st.lists(st.lists(numbers, min_size=3, max_size=3), max_size=5), numbers
)
def test_a_request_loses_nothing(y, polynomials, fallback):
    mesh = [0.01 * k**2 for k in range(len(polynomials) + 1)]
    committed = Spline(7, mesh, [[p] for p in polynomials]) if polynomials else None
    header = {"v": 1, "run": 3, "model": READY.model, "t": 99, "config": READY.config, "compact": 1}
    request = wire.Request(**header, y=y, input=committed, fallback=[fallback], parameters={"target": y[0]})
    packed = compact.pack_request(request, READY)
    assert packed.v == 2 and compact.decode(wire.encode(packed), READY) == request


@pytest.mark.parametrize("entry", VECTORS["messages"], ids=lambda entry: entry["message"]["kind"])
def test_a_vector_decodes_to_its_message(entry):
    assert plain(compact.decode(bytes.fromhex(entry["hex"]), READY)) == entry["message"]


def damaged(good, count):
    draw = random.Random(0)
    for _ in range(count):
        message = msgpack.unpackb(draw.choice(good))
        data = bytearray(message["data"])
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(len(data) + 1) if draw.random() < 0.7 else draw.randrange(2)
            extreme = [b"\xff" * draw.randint(1, 10), struct.pack("<d", draw.choice([math.nan, 1e308, 5e-324, -1]))]
            new = draw.choice([b"", draw.randbytes(1), draw.randbytes(1), *extreme])
            data[at : at + draw.choice([0, len(new), len(new), len(new), 1, len(data)])] = new
        others = [{"more": {"covers": 3}}, {"more": {"reason": None}}, {"t": 2**62}, {"kind": "request"}, {"config": 1}]
        yield msgpack.packb(message | {"data": bytes(data)} | (draw.choice(others) if draw.random() < 0.1 else {}))


def test_the_decoder_refuses_damaged_bytes_or_gives_a_plan_that_can_be_used():
    taken = 0
    for data in damaged([bytes.fromhex(entry["hex"]) for entry in VECTORS["messages"]], 8000):
        try:
            message = compact.decode(data, READY)
            check = {"request": wire.check_sample, "plan": wire.check_plan, "prediction": wire.check_prediction}
            check[message.kind](message, READY)
        except wire.BadMessage:
            continue
        taken += 1
        if message.kind == "plan":
            assert abs(message.input.at(message.input.end)[0]) <= 2 + 1e-9
    assert 200 < taken < 6000


@pytest.fixture(scope="module")
def sensor_reader(tmp_path_factory):
    native, program = ROOT / "controller" / "native", tmp_path_factory.mktemp("c") / "reader"
    flags = ["-std=c99", "-g", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    sources = [ROOT / "tests" / "support" / "sensor_reader.c", *native.glob("trigger/*.c")]
    subprocess.run(["cc", *flags, f"-I{native}", f"-I{native / 'include'}", *sources, "-o", program, "-lm"], check=True)
    return program


@pytest.mark.parametrize(("example", "mode"), [("quadrotor", "etc"), ("arm", "stc"), ("pushed-pole", "stc")])
def test_the_c_decoder_agrees_and_survives_damaged_bytes(sensor_reader, example, mode):
    loop = ran(example, mode)
    ready, good, plans = loop.endpoint.ready, loop.packed("plan"), loop.decoded("plan")
    records = [(0, wire.encode(ready)), *((plan.t, data) for plan, data in zip(plans, good, strict=True))]
    records += [(plans[1].t, data) for data in damaged(good[1:2], 3000)]
    stream = b"".join(struct.pack("=qq", t, len(data)) + data for t, data in records)
    command = [sensor_reader, str(len(ready.states)), str(len(ready.inputs))]
    lines = subprocess.run(command, input=stream, stdout=subprocess.PIPE, check=True).stdout.splitlines()
    assert len(lines) == len(records) - 1 and 500 < lines.count(b"bad") < 3000
    inputs = np.array([line.split() for line in lines if line != b"bad"], dtype=float)
    assert np.all((ready.input_lower <= inputs) & (inputs <= ready.input_upper))
    for u, plan in zip(inputs, plans, strict=False):
        assert plan.gains or u == pytest.approx(plan.input.at(plan.t + 40 * ready.sample_period), abs=1e-12)


def test_a_plan_for_a_held_input_is_decoded_whole():
    loop = Tapped({"plant.hold": True, "duration": 3}, "wall")
    loop.run()
    for made, data, plan in zip(loop.made, loop.packed("plan"), loop.decoded("plan"), strict=True):
        assert msgpack.unpackb(data)["v"] == 2 and plan.hold == made.hold == (50_000, 2e-4)
        assert plan.input == made.input
    assert uncovered(loop) <= 0 and not loop["uncertified"].any()
