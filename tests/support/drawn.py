"""Draws a plant and a scenario from a seed, and lists each way in which a run of it breaks the guarantee."""

import math

import numpy as np
from lab import SCHEMES

SOURCE = """
x = ca.vertcat(model.state("p", min=-1.5, max=1), model.state("q"), model.state("r"))
u = ca.vertcat(model.input("u", min=-8, max=8), model.input("w", min=-8, max=8))
a = ca.reshape(ca.vertcat(*(model.parameter(f"a{i}", 0) for i in range(9))), 3, 3)
wave, cube, mix, swing, target = (model.parameter(name, 0) for name in ("wave", "cube", "mix", "swing", "target"))
rate = a @ x + ca.vertcat(
    u[0] + wave * ca.sin(2 * x[1]),
    u[1] * (1 + 0.3 * mix * ca.cos(x[0])) - cube * x[1] ** 3,
    x[1] + mix * x[0] * x[1] + swing * ca.sin(3 * model.time),
)
model.dynamics(p=rate[0], q=rate[1], r=rate[2])
model.minimize(running=4 * (x[0] - target) ** 2 + (x[1] - 1) ** 2 + x[2] ** 2 + 0.3 * ca.sumsqr(u))
model.subject_to(x[0] + x[1] <= 1.4, x[1] + 0.1 * u[1] >= -1.5)
"""


def draw(seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    a = random.normal(0, pick(0.3, 0.8), (3, 3)) + pick(-2, -0.5, 0, 0.7) * np.eye(3)
    a[2, 2], a[1, 2] = min(a[2, 2], 0.2), abs(a[1, 2]) / 2  # so that q can steer r, in the column-major model
    curved = pick(0, 1, 1)
    parameters = {f"a{i}": value for i, value in enumerate(a.ravel().tolist())}
    parameters |= {name: curved * random.uniform(0, 0.8) for name in ("wave", "cube", "mix", "swing")}
    parameters["target"] = pick(1.5, 2.0, [[0, 1.5], [1, 1.5], [1.5, -2.5]])
    scheme, threshold, period = pick(*SCHEMES), pick(0.02, 0.05, 0.1), pick(0.005, 0.01, 0.02)
    budget = period * pick(0, 0.4, 1, 2.5, 3)
    weights = pick([1.0] * 3, random.uniform(0.3, 3, 3).tolist())
    return {
        "seed": seed,
        "duration": 2.5,
        "parameters": parameters,
        "initial_state": random.uniform(-0.3, 0.5, 3).tolist(),
        "sample_period": period,
        "push": pick("worst-case", "worst-case", "adjoint", "adjoint", "random"),
        "mask": pick("worst-case", "random"),
        "disturbance": threshold * pick(0.3, 1, 2) / max(weights),
        "noise": threshold * pick(0, 0.02, 0.1) / max(weights),
        "mode": pick("etc", "etc", "stc", "stc", "periodic"),
        "threshold": threshold,
        "norm": pick(1, 1.5, 2, 2, 3, math.inf),
        "weights": weights,
        "schedule": pick("qet", "qet-running", "ct", "tube", "tube"),
        "period": pick(0.08, 0.2),
        "horizon": pick(1.0, 1.5),
        "scheme": scheme,
        "tolerance": threshold * pick(0.05, 0.2),
        "error": pick("absolute", "absolute", "relative"),
        "tightening": pick(*["bernstein"] * 5, "forward", "backward", "theorem"),
        "refine_for_interval": pick(False, True),
        "latency_budget": budget,
        "lipschitz": None if curved or pick(0, 1) else float(3 * np.abs(a).sum()),
    }


def draw_real(seed):
    """Such a plant as a rig has it: boxes, uncertain parameters and a held input, with slow samples too."""
    keys, random = draw(seed), np.random.default_rng([seed, 1])
    threshold = keys["threshold"] / max(keys["weights"])
    period = float(random.choice([0.005, 0.02, 0.05, keys["horizon"] / 8]))
    slow = min(1, 0.02 / period)
    ranges = {name: slow * threshold * random.uniform(0, 0.5) for name in random.choice(["a0", "a4", "wave", "mix"], 2)}
    keys |= {
        "sample_period": period,
        "latency_budget": period * float(random.choice([0, 0.4, 1, 2] if slow == 1 else [0, 0.4, 1])),
        "period": max(keys["period"], period),
        "hold": bool(random.random() < 0.8),
        "noise": (threshold * random.uniform(0, 0.06, 3)).tolist(),
        "disturbance": (slow * threshold * random.uniform(0, 1, 3) * (random.random(3) < 0.8)).tolist(),
        "bounds.parameters": {str(name): size for name, size in ranges.items()},
        "schedule": "tube",
        "lipschitz": None,
    }
    if random.random() < 0.5:  # otherwise the adversary switches them
        keys["plant.parameters"] = {
            str(name): keys["parameters"][name] + size * float(random.choice([-1, 1])) for name, size in ranges.items()
        }
    return keys


def draw_corrected(seed):
    """With feedback, on a network that loses messages and fails for a while."""
    keys, random = draw_real(seed), np.random.default_rng([seed, 2])
    start = random.uniform(0.3, 1.8)
    return keys | {
        "feedback.enabled": True,
        "network.loss": float(random.choice([0, 0.05, 0.2])),
        "network.outages": [[start, start + random.uniform(0.1, 0.5)]],
        "network.encoding": str(random.choice(["compact", "plain"])),
    }


def breaches(loop):
    trigger, found = loop.setup.scenario.trigger, []
    if not np.all(loop.error[loop.certified] <= loop.tube[loop.certified]):
        found.append("outside the tube")
    if np.any(loop.violation[loop.guaranteed] > 0):
        found.append("crossed a constraint")
    if loop.falsified:
        found.append("called true bounds false")
    promised = trigger.mode == "stc" and not loop.setup.scenario.feedback.enabled
    if promised and np.any(loop.measured_error[loop.certified] >= trigger.threshold):
        found.append("reached the threshold")
    causes = {request["t"]: request["cause"] for request in loop.requests}
    lossless = not (loop.setup.scenario.network.loss or loop.setup.scenario.network.outages)
    for plan, following in zip(loop.plans, loop.plans[1:], strict=False):
        if (
            causes[following["t"]] == "event"
            and lossless
            and following["t"] - plan["t"] < round(plan["least_interval"] * 1e9)
        ):
            found.append("an event came too soon")
    return found
