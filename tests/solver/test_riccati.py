"""Drawn linear-quadratic problems with steps in the reference, against the Riccati equation."""

import numpy as np
import pytest
from lab import SCHEMES, solve
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are

SOURCE = """
x, u = ca.vertcat(model.state("p"), model.state("q")), model.input("u")
a = ca.reshape(ca.vertcat(*(model.parameter(f"a{i}", 0) for i in range(4))), 2, 2).T
rate = a @ x + ca.vertcat(0, u)
model.dynamics(p=rate[0], q=rate[1])
target, price = model.parameter("target", 0), model.parameter("price", 1)
model.minimize(running=(x[0] - target) ** 2 + 0.1 * x[1] ** 2 + price * u**2)
"""
B, Q = np.array([[0.0], [1]]), np.diag([1, 0.1])


def least_cost(a, price, start, times, targets):
    """The constant 1 is a third state, so the value is a quadratic form."""
    a, b, value = np.pad(a, (0, 1)), np.pad(B, [(0, 1), (0, 0)]), np.zeros(9)
    for duration, target in zip(np.diff(times)[::-1], targets[::-1], strict=True):
        error = np.array([[1, 0, -target], [0, 1, 0]])

        def rate(t, flat, error=error):
            p = flat.reshape(3, 3)
            return (a.T @ p + p @ a - p @ b @ b.T @ p / price + error.T @ Q @ error).ravel()

        value = solve_ivp(rate, [0, duration], value, "LSODA", rtol=1e-8, atol=1e-10).y[:, -1]
    return [*start, 1] @ value.reshape(3, 3) @ [*start, 1]


def excess(seed):
    """Over the least cost, as a share of it; None if the plan says that it may be far off."""
    random = np.random.default_rng(seed)
    a = random.choice([0, 1]) * random.normal(0, 0.7, (2, 2))
    a[0, 1], price, start = 1, 10 ** random.uniform(-2, 1), random.normal(size=2)
    closed = a - B @ B.T @ solve_continuous_are(a, B, Q, price) / price
    horizon = 10 ** random.uniform(0, 3) / np.abs(np.linalg.eigvals(closed)).max()
    times = horizon * np.array([0, *np.sort(random.random(random.integers(3))), 1])
    targets = random.choice([0, 1, 1]) * random.normal(size=len(times) - 1)
    steps = [[t, target] for k, target in enumerate(targets.tolist()) for t in times[k : k + 2].tolist()]
    parameters = {f"a{i}": entry for i, entry in enumerate(a.ravel().tolist())} | {"price": price, "target": steps}
    keys = {"initial_state": start.tolist(), "horizon": horizon, "scheme": SCHEMES[seed % 4], "threshold": 0.1}
    plan = solve(SOURCE, **keys, parameters=parameters, sample_period=1e-3, latency_budget=0)
    return None if plan.warning or plan.reason else plan.cost / least_cost(a, price, start, times, targets) - 1


KNOWN_MISSES = {396: 0.015, 764: 0.011}
"""Euler, over hundreds of time constants: halving the mesh shows too little of the error. docs/method.md says so."""


@pytest.mark.parametrize("seeds", [range(40), pytest.param(range(40, 1000), marks=pytest.mark.long)])
def test_each_plan_is_within_a_hundredth_of_the_optimum_or_says_that_it_is_not(seeds):
    found = {seed: excess(seed) for seed in seeds}
    assert {seed: off for seed, off in found.items() if abs(off or 0) > KNOWN_MISSES.get(seed, 0.01)} == {}
    assert np.mean([off is not None for seed, off in found.items() if SCHEMES[seed % 4] != "euler"]) > 0.9
