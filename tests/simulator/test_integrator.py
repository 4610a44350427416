"""The simulator's integrator against closed forms: nothing narrow is stepped over, and friction holds."""

import math

import casadi as ca
import numpy as np
import pytest

from etmpc import EtmpcError, Model
from etmpc.plant_sim.simulator import enclosure
from etmpc.plant_sim.simulator.enclosure import Range, enclose
from etmpc.plant_sim.simulator.integrator import Integrator
from etmpc.shared.model.problem import Problem


def simulate(rates, start, duration, *, sample=0.005, constraint=None, cost=None):
    """Each function takes the time, then the states."""
    model = Model("m")
    names = [f"x{i}" for i in range(len(start))]
    variables = [model.time, *map(model.state, names)]
    model.dynamics(dict(zip(names, rates(*variables), strict=True)))
    if constraint:
        model.subject_to(constraint(*variables))
    if cost:
        model.minimize(cost(*variables))
    integrator = Integrator(Problem(model), start)
    for k in range(round(duration / sample)):
        integrator.advance(sample, [], [0.0] * len(start), [k * sample], [])
    return integrator


def table(points, values, kind="linear"):
    return Model("m").table(points, values, kind)


def test_a_gust_between_the_stages_has_its_area():
    def gust(t, x):
        return [50 * ca.fmax(0, 4 * (t - 1.2216) * (1.2239 - t) / 0.0023**2)]

    plant = simulate(gust, [0.97], 2, constraint=lambda t, x: x <= 1)
    area = 2 / 3 * 50 * 0.0023
    assert (plant.x[0], plant.violation) == pytest.approx((0.97 + area, area - 0.03), abs=1e-8)


PULSES = {  # of s, each with its area
    "gaussian": (lambda s: ca.exp(-(s**2)), math.sqrt(math.pi)),
    "box": (lambda s: ca.if_else(ca.logic_and(s > 0, s < 1), 1, 0), 1),
    "signs": (lambda s: ca.sign(s) - ca.sign(s - 1), 2),
    "tent": (lambda s: 1 - ca.fmin(ca.fabs(s), 1), 1),
    "tanh": (lambda s: ca.tanh(s) - ca.tanh(s - 1), 2),
    "rational": (lambda s: 1 / (1 + s**4), math.pi / math.sqrt(2)),
    "power": (lambda s: (1 + s**2) ** -2.5, 4 / 3),
    "sech": (lambda s: 1 / ca.cosh(s), math.pi),
    "equality": (lambda s: ca.floor(s) == 2, 1),
    "table": (table([0, 1, 3], [0, 1, 0]), 1.5),
    "spline": (table([0, 1, 2], [0, 1, 0], "cubic"), 4 / 3),
    "interpolant": (ca.interpolant("one", "bspline", [[0, 1, 2, 3]], [1, 1, 1, 1]), 3),
}


@pytest.mark.parametrize("shape", PULSES)
@pytest.mark.parametrize("width", [1e-3, 1e-7])
def test_a_narrow_pulse_counts_in_time_in_the_state_and_in_the_cost(shape, width):
    pulse, area = PULSES[shape]
    a, b, c = np.random.default_rng(list(shape.encode())).uniform(0.2, 0.8, 3)
    plant = simulate(
        lambda t, clock, x, y: [1, pulse((t - a) / width) / width, pulse((clock - b) / width) / width],
        [0, 0, 0],
        1,
        sample=0.25,
        cost=lambda t, *_: pulse((t - c) / width) / width,
    )
    assert plant.x[1:] == pytest.approx([area, area], rel=1e-6)
    assert plant.cost == pytest.approx(area, rel=1e-4)
    assert plant.steps < 3000


def test_a_wave_that_the_stages_alias_and_a_train_of_teeth():
    wave = simulate(lambda t, x: [ca.cos(2 * math.pi * 90 * t)], [0], 1, sample=1)  # 1 at every stage of a whole step
    assert wave.x[0] == pytest.approx(0, abs=1e-8)
    teeth = simulate(lambda t, x: [ca.fmax(0, 1 - ca.fmod(t + 0.3, 1) / 0.003)], [0], 20, sample=10)
    assert teeth.x[0] == pytest.approx(20 * 0.0015, abs=1e-6)


@pytest.mark.parametrize(
    ("constraint", "violation"),
    [
        (lambda t, x, y: (x - 0.3712) ** 2 + (y - 0.3712**2) ** 2 >= 1e-3**2, 1e-6),
        (lambda t, x, y: ca.hypot(x - 0.3712, y - 0.3712**2) >= 1e-5, 1e-5),
        (lambda t, x, y: ca.fabs(x - 0.6173) >= 1e-6, 1e-6),
        (lambda t, x, y: x <= ca.if_else(ca.logic_and(t > 0.71, t < 0.710001), 0.5, 2), 0.210001),
        (lambda t, x, y: x - t <= 1 - 3 * ca.exp(-(((t - 0.43) / 1e-6) ** 2)), 2),
        (lambda t, x, y: table([0.3, 0.30001, 0.30002], [2, 0, 2])(x) >= 0.5, 0.5),
        (lambda t, x, y: x - x**4 <= 0.4, 0.75 * 0.25 ** (1 / 3) - 0.4),
        (lambda t, x, y: (x - 0.3712) ** 2 + (y - 0.14) ** 2 >= 1e-3**2, 0),
    ],
)
def test_the_largest_violation_is_found_however_thin(constraint, violation):
    plant = simulate(lambda t, x, y: [1, 2 * t], [0, 0], 1, sample=0.5, constraint=constraint)
    assert plant.violation == pytest.approx(violation, rel=1e-5)
    assert plant.steps < 500


FRICTIONS = [
    ca.sign,
    lambda v: ca.if_else(v > 0, 1, ca.if_else(v < 0, -1, 0)),
    lambda v: ca.copysign(1, v),
    lambda v: 2 * ca.floor(v / 100) + 1,
]


@pytest.mark.parametrize("sign", FRICTIONS)
def test_dry_friction_stops_holds_and_lets_go(sign):
    def block(t, q, v):
        return [v, t / 2 - sign(v)]

    stop = 1  # v = 0.75 - t + t^2 / 4, and the force passes the friction at 2 s
    rest = 0.75 * stop - stop**2 / 2 + stop**3 / 12
    assert simulate(block, [0, 0.75], 1.9).x == pytest.approx([rest, 0], abs=1e-8)
    plant = simulate(block, [0, 0.75], 3)
    assert plant.x == pytest.approx([rest + 1 / 12, 1 / 4], abs=1e-7)
    assert plant.steps < 600 + 300


def test_a_short_blow_moves_a_block_that_friction_holds():
    plant = simulate(lambda t, q, v: [v, 1001 * (t > 0.1012) * (t < 0.1013) - ca.sign(v)], [0, 0], 0.5)
    assert plant.x == pytest.approx([0.1 * 1e-4 / 2 + 0.1**2 / 2, 0], abs=1e-8)


def test_stacked_blocks_stick_to_each_other_and_then_to_the_floor():
    def blocks(t, low, top):
        return [-ca.sign(low) + 2 * ca.sign(top - low), -2 * ca.sign(top - low)]

    assert simulate(blocks, [0, 1], 0.5).x == pytest.approx([0.25, 0.25], abs=1e-8)  # their momentum is 1 - t
    plant = simulate(blocks, [0, 1], 2)
    assert plant.x == pytest.approx([0, 0], abs=1e-8)
    assert plant.steps < 400 + 400


def test_a_relay_follows_a_moving_surface():
    plant = simulate(lambda t, x: [2 * ca.sign(ca.sin(t) - x)], [0.5], 3)
    assert plant.x[0] == pytest.approx(math.sin(3), abs=1e-8)
    assert plant.steps < 600 + 200


def test_chatter_that_is_no_known_switch_takes_bounded_work():
    plant = simulate(lambda t, v: [0.3 - v / ca.fmax(ca.fabs(v), 1e-300)], [0.001], 0.02)
    assert plant.x[0] == pytest.approx(0, abs=2e-4)
    assert plant.steps < 4 * 5000


def test_states_that_move_together_along_a_corner_take_one_step_a_sample():
    def tanks(t, a, b):
        flow = ca.sign(a - b) * ca.sqrt(ca.fabs(a - b))
        return [1 - flow, 1 + flow]

    plant = simulate(tanks, [0.25, 0], 2, cost=lambda t, a, b: ca.fabs(a - 0.125 - t))
    assert plant.x == pytest.approx([2.125, 2.125], abs=1e-7)
    assert plant.cost == pytest.approx(0.5**3 / 6, rel=1e-5)  # a - b = (0.5 - t)^2
    assert plant.steps < 400 + 300


def test_a_smooth_plant_takes_one_step_a_sample():
    plant = simulate(lambda t, q, v: [v, -ca.sin(q)], [1, 0], 2, constraint=lambda t, q, v: q**2 + v**2 <= 1.01)
    assert plant.x[1] ** 2 / 2 - math.cos(plant.x[0]) == pytest.approx(-math.cos(1), abs=1e-11)
    assert (plant.steps, plant.violation) == (400, 0)


@pytest.mark.parametrize("rate", [lambda t, x: [x**2], lambda t, x: [-1 - ca.sqrt(x)]])
def test_a_state_that_ends_is_an_error(rate):
    with pytest.raises(EtmpcError, match="no finite state after"):
        simulate(rate, [1], 2, sample=0.5)


@pytest.mark.parametrize("operation", [*enclosure._RULES, "odd", "even", "table"])
def test_each_rule_encloses_its_operation(operation):
    ends, s, random = ca.SX.sym("ends", 4), ca.SX.sym("s", 2), np.random.default_rng(0)
    special = {"odd": s[0] ** 101, "even": s[0] ** -102, "table": table([-1, 0, 0.5, 2], [1, -2, 3, 0], "cubic")(s[0])}
    if operation in special:
        value = special[operation]
    elif operation in (ca.OP_NOT, ca.OP_AND, ca.OP_OR, ca.OP_EQ, ca.OP_NE, ca.OP_IF_ELSE_ZERO):
        value = ca.SX.binary(operation, ca.floor(s[0]), ca.floor(s[1]))
    else:
        value = ca.SX.binary(operation, s[0], s[1])  # a unary operation ignores the second
    (found,) = enclose(value, s, [Range(ends[0], ends[1]), Range(ends[2], ends[3])])
    low = random.uniform(-3, 3, (2, 2000))
    high = low + 10 ** random.uniform(-3, 0.7, low.shape)
    least, most = ca.Function("f", [ends], [found.low, found.high]).map(2000)(
        np.array([low[0], high[0], low[1], high[1]])
    )
    inside = ca.Function("g", [s], [value]).map(2000)(random.uniform(low, high)).full()
    defined, margin = np.abs(inside) < 1e90, 1e-9 * (1 + np.abs(inside))
    assert defined.sum() > 300
    assert ((least.full() - margin <= inside) & (inside <= most.full() + margin))[defined].all()
