"""Plans for drawn expressions, judged by an integrator that is not ours. `make campaign` draws many more."""

import os
from collections import Counter

import numpy as np
import pytest
from expressions import MODELS_PER_DECK, source_of, tally, trials
from lab import SCHEMES, dense, setup_of, solver_of
from oracle import FALSEHOODS, facts_of, oracle_of

from etmpc.controller.codegen.operations import RULES, instructions

MODELS = int(os.environ.get("ETMPC_CAMPAIGN_MODELS", 0))
FIRST = int(os.environ.get("ETMPC_CAMPAIGN_SEED", 0))
SCENARIOS, PLANS = 85, 40
"""For each model of the campaign."""


@pytest.mark.timeout(400 + 100 * MODELS)
def test_no_plan_makes_a_false_claim():
    total, false = Counter(), {}
    for seed in range(FIRST, FIRST + (MODELS or 1)):
        scheme = SCHEMES[seed % len(SCHEMES)] if MODELS else "hermite-simpson"
        counts = tally(trials(seed, SCENARIOS, PLANS, scheme) if MODELS else trials(seed, 16, 8))
        total += counts
        false |= {(seed, name): counts[name] for name in {"eta is understated", *FALSEHOODS} & set(counts)}
        print(f"model {seed}: {dict(counts)}; in all: {dict(total)}", flush=True)
    assert false == {}
    assert total["certified"] > 0.5 * total["plans"]
    assert total["ended over 90% of the tube"] > 0.1 * total["plans"]  # the adversary is strong


def test_a_deck_of_models_uses_every_operation():
    problems = [setup_of(source_of(seed), initial_state=[0, 0], horizon=1).problem for seed in range(MODELS_PER_DECK)]
    used = {step.name for p in problems for function in (p.dynamics, p.general) for step in instructions(function)}
    assert used >= RULES | {"table"}


def test_plans_cross_with_no_tightening():
    keys = {"tightening": "none", "disturbance": 0.05, "mode": "periodic", "period": 0.5, "tolerance": 1e-2}
    assert tally(trials(0, 2, 12, **keys))["crossed"] >= 3


@pytest.mark.parametrize("key", ["noise", "disturbance"])
def test_plans_leave_a_tube_whose_bound_is_too_low(key):
    keys = {"noise": 0, "disturbance": 0, "tolerance": 1e-3, "threshold": 0.3, "bounds.parameters": {}, key: 0.02}
    assert tally(trials(0, 1, 12, truth={key: 0.024}, **keys))["outside the tube"] >= 3


def test_a_sampled_eta_is_found_out():
    source, random = source_of(0), np.random.default_rng(0)
    parameters = {"idle": 0, "start": 0, "a": 0.1, "b": 0, "c": 0.3, "width": 0.01, "speed": 200}
    keys = {"initial_state": [0, 0], "horizon": 1, "tolerance": np.inf, "scheme": "hermite-simpson"}
    setup = setup_of(source, **keys, parameters=parameters)
    plan, oracle = solver_of(setup).update(0, [0, 0]), oracle_of(source)
    assert oracle.judge(facts_of(setup), plan, random).found == []
    plan.eta = dense(setup, plan, 9).eta
    assert "eta is understated" in oracle.judge(facts_of(setup), plan, random).found
