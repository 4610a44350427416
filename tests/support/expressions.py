"""Draws plants from every supported operation: narrow pulses, fast waves, steps, and products of them."""

import math
from collections import Counter
from functools import cache

import numpy as np
from lab import setup_of, solver_of
from oracle import facts_of, oracle_of

from etmpc.controller.codegen.model_code import model_code
from etmpc.controller.codegen.schemes import SCHEMES
from etmpc.controller.solver.solver import NoPlanError
from etmpc.shared.spline import Spline

# A and B are smaller expressions. Some of these leave their domain now and then.
OPERATIONS = """
ca.sqrt(A**2 + 0.1); ca.sqrt(ca.fmax(A, 0)); ca.sqrt(ca.fabs(A)); ca.exp(-A**2); ca.expm1(ca.sin(A)); ca.log(A + 4)
ca.log1p(A**2); ca.erf(3 * A); ca.cos(2 * A); ca.tan(0.4 * ca.atan(A)); ca.asin(0.9 * ca.sin(A)); ca.acos(ca.tanh(A))
ca.sinh(ca.sin(A)); ca.cosh(ca.cos(A)); ca.asinh(5 * A); ca.acosh(1.1 + A**2); ca.atanh(0.9 * ca.cos(A))
ca.sign(A); ca.floor(2 * A) / 2; ca.ceil(3 * A) / 3; ca.fmin(A, B); ca.fmod(A, 0.7); ca.fmod(A, 1.5 + ca.sin(B))
ca.remainder(A, 0.9); ca.hypot(A, B); ca.atan2(A, B) / 3; ca.copysign(A, B); (1.5 + ca.sin(A)) ** ca.cos(B)
ca.constpow(A**2 + 0.2, 0.3); A / (1 + B**2); ca.sin(1 / (A + 4)); ca.if_else(A < B, A, -B); ca.if_else(A <= 0, B, 0.5)
ca.logic_and(A < 0.3, B > 0); ca.logic_or(A < 0, B > 0.2); ca.eq(ca.floor(A), 0); ca.ne(ca.ceil(A), 1); (A * B)
ca.if_else(ca.fmax(A, 0), B, 0); line(A); spline(A); 1 / (1 + ca.exp(-A / width))
ca.log(1 + ca.exp(9 * ca.fmin(A, 50))) / 9
"""
OPERATIONS = [each.strip() for line in OPERATIONS.strip().splitlines() for each in line.split(";")]
FEATURES = [
    "ca.exp(-((A / width) ** 2)) / ca.sqrt(width)",
    "ca.fmax(0, 1 - ca.fabs(A) / width) / ca.sqrt(width)",
    "(A > 0) * (A < width) / ca.sqrt(width)",
    "ca.sin(speed * A)",
    "ca.tanh(A / width)",
    "(A > 0)",
    "1",
]
LEAVES = ["(x - a)", "(y - b)", "(t - c)", "(t - c)", "(x + y - t)", "(0.3 * u - b)", "(x * y + a)", "(y - a + t)"]
GAINS = 6
MODELS_PER_DECK = 3
"""So many in a row use every operation."""
PADDED = {"njump": 12, "nstep": 5, "nswitch": 9}
"""Models that agree in these share most of their compiled code."""

_FRAME = """
x, y, u = model.state("x", max=1), model.state("y"), model.input("u", min=-6, max=6)
names = "start a b c width speed level growth target idle g0 g1 g2 g3 g4 g5"
start, a, b, c, width, speed, level, growth, target, idle, *g = (model.parameter(n, 1) for n in names.split())
t = model.time - start
line = ca.interpolant("line", "linear", [[-1, -0.2, 0, 0.05, 0.7]], [0.3, -0.5, 0.4, -0.1, 0.2])
spline = ca.interpolant("spline", "bspline", [[-0.8, -0.4, 0, 0.1, 0.5, 0.9]], [0.5, -0.3, 0.2, 0.6, -0.4, 0.7])
terms = [ca.if_else(gain > 0, gain * term, 0) for gain, term in zip(g, [{terms}])]
model.dynamics(x=growth * x + u + 0.5 * y + sum(terms[:2]), y=-x - y + sum(terms[2:5]) + idle * ({padding}))
model.minimize(running=4 * (x - target) ** 2 + y**2 + 0.1 * u**2)
model.subject_to(x + 0.1 * y**2 + 0.3 * terms[5] <= level)
"""


@cache
def source_of(seed):
    deck, hand = divmod(seed, MODELS_PER_DECK)
    operations = np.random.default_rng(deck).permutation(OPERATIONS)[hand::MODELS_PER_DECK]
    random = np.random.default_rng([seed, 1])

    def filled(template, first=None):
        return template.replace("A", first or random.choice(LEAVES)).replace("B", random.choice(LEAVES))

    def term(own):
        factors = [filled(random.choice(FEATURES)) for _ in range(random.integers(1, 3))]
        nested = None
        for operation in own:
            if nested and random.random() < 0.3:
                factors, nested = [*factors, nested], None
            nested = f"({filled(operation, nested)})"
        return " * ".join([*factors, nested])

    for _ in range(100):
        terms = ", ".join(term(own) for own in np.array_split(random.permutation(operations), GAINS))
        problem = setup_of(_FRAME.format(terms=terms, padding=0), initial_state=[0, 0], horizon=1).problem
        counts = model_code(problem, SCHEMES["euler"]).enclosures.constants
        jumps, steps, switches = (most - counts[name] for name, most in PADDED.items())
        if min(jumps, steps, switches - steps) >= 0:
            padding = [f"ca.sign(x + {1e6 + k})" for k in range(jumps)]
            padding += [f"ca.sign(t + {1e6 + k})" for k in range(steps)]
            padding += [f"ca.fabs(t + {1e6 + k})" for k in range(switches - steps)]
            return _FRAME.format(terms=terms, padding=" + ".join(padding) or 0)
    raise AssertionError(f"the operations of seed {seed} do not fit into PADDED")


def draw_keys(random, start):
    def pick(*choices):
        return choices[random.integers(len(choices))]

    def spread(size):
        return pick(size, (size * random.random(2)).tolist())

    threshold, period = pick(0.03, 0.1, 0.3), pick(0.005, 0.02, 0.02, 0.08)
    return {
        "initial_state": [0, 0],
        "parameters": {"idle": 0, "b": [[start + 0.1, 0.3], [start + 0.31, -0.4], [start + 0.31, 0.1]]},
        "sample_period": period,
        "latency_budget": period * pick(0, 0, 0.5, 2),
        "hold": pick(False, True),
        "plant.jitter": period * pick(0, 0.005, 0.2),
        "disturbance": spread(threshold * pick(0, 0.1, 1)),
        "noise": spread(threshold * pick(0, 0.01, 0.1)),
        "bounds.parameters": pick({}, {}, {"growth": "5%", "a": 0.003}, {"b": 0.003, "c": 0.002, "level": "1%"}),
        "mode": pick("etc", "stc", "periodic"),
        "schedule": pick("tube", "tube", "qet", "ct"),
        "period": pick(0.2, 0.5),
        "threshold": threshold,
        "norm": pick(1, 2, 2, 3, math.inf),
        "weights": pick([1.0, 1.0], random.uniform(0.3, 3, 2).tolist()),
        "horizon": pick(0.5, 1.0),
        "segments": 3,
        "max_segments": 10,
        "tolerance": pick(math.inf, math.inf, threshold),
    }


def draw_parameters(random, start):
    """Now and then b is left to its schedule."""
    gains = random.choice([0.1, 1, 3]) * random.random(GAINS) * (random.random(GAINS) < 0.4)
    values = {"start": start, "a": random.uniform(-0.5, 1), "c": random.uniform(0, 0.6)}
    values |= {"width": 10 ** random.uniform(-3, -0.5), "speed": 10 ** random.uniform(0, 2.5)}
    values |= {"level": random.uniform(0.9, 1.6), "growth": random.uniform(-3, 1.5), "target": random.uniform(0, 3)}
    values |= {"b": random.uniform(-0.5, 0.5)} if random.random() < 0.7 else {}
    return values | {f"g{i}": gain for i, gain in enumerate(gains.tolist())}


def trials(seed, scenarios, plans, scheme="hermite-simpson", truth=None, **changes):
    """Yields each plan of one model, with the oracle's judgement of it."""
    source = source_of(seed)
    oracle = oracle_of(source)
    for scenario in range(scenarios):
        random = np.random.default_rng([seed, 2, scenario])
        start = int(random.choice([0, 0, 1000, 10**6]))
        setup = setup_of(source, **draw_keys(random, start) | changes, scheme=scheme)
        delay, t = setup.scenario.budget_ns, start * 10**9
        solver = solver_of(setup, delay)
        for _ in range(plans):
            live, y = draw_parameters(random, start), [0.95 - 1.4 * random.random() ** 2, random.uniform(-1, 1)]
            committed = Spline(t, [0, delay / 1e9], [[[random.uniform(-1, 1)]]]) if delay else None
            solver.forget()
            try:
                plan = solver.update(t, y, committed, parameters=live)
            except NoPlanError:
                continue
            facts = facts_of(setup, live, origin=start, delay=delay / 1e9, **truth or {})
            yield plan, oracle.judge(facts, plan, random)


def tally(judged):
    counts = Counter()
    for plan, judgement in judged:
        counts.update(judgement.found, plans=1, certified=int(plan.certified), crossed=int(judgement.crossed))
        counts["ended over 90% of the tube"] += bool(judgement.filled > 0.9)
    return counts
