"""The simulated plant: the true state, moved by whatever its endpoint's actuator applies. No I/O."""

from ...shared.clock import to_seconds
from ...shared.scenario.setup import Setup
from ...shared.spline import substitute
from ..client.endpoint import Endpoint
from .adversary import Adversary
from .integrator import Integrator
from .outputs import Outputs
from .parameters import TrueParameters
from .readings import Readings


class Simulation:
    def __init__(self, setup: Setup) -> None:
        self._hold, self._parameters = setup.scenario.plant.hold, TrueParameters(setup)
        self._integrator = Integrator(setup.problem, setup.scenario.plant.initial_state)
        self._readings = Readings(setup.problem)
        self._adversary = Adversary(setup, self._parameters)
        self._outputs = Outputs(setup.sensing) if setup.sensing and setup.problem.outputs else None
        self._input = setup.fallback_input

    def measure(self, endpoint: Endpoint, t: int) -> list[float]:
        """Moves the plant from the endpoint's last sample to t, and measures it."""
        self.advance(endpoint, t)
        x = self._integrator.x
        acting = endpoint.actuator.acting(t)
        if self._outputs:
            rest = [*self._input, to_seconds(t), *self._parameters.piece(to_seconds(t))[0]]
            return self._outputs.read(t, x, rest, acting.plan.state.at(t) if acting else None)
        noise = self._adversary.noise(t, x, acting)
        return [value + error for value, error in zip(x, noise, strict=True)]

    def advance(self, endpoint: Endpoint, t: int) -> None:
        """Also adds to that sample what only a simulator knows."""
        sample, actuator, integrator = endpoint.sample, endpoint.actuator, self._integrator
        if sample is None:
            return
        sample.x, self._parameters.live = integrator.x, sample.parameters or {}
        integrator.cost = integrator.violation = 0.0
        push = self._adversary.disturbance(sample.t, integrator.x, sample.u or [], actuator.acting(sample.t))
        now = to_seconds(sample.t)
        self._parameters.drift(now, to_seconds(t))
        pieces = list(actuator.applied(sample.t, t, (t - sample.t) * self._hold))
        if self._readings.needed:
            context = [now, *self._parameters.piece(now)[0]]
            u = [piece[0] for piece in pieces[0][1]] if self._hold else actuator.input_at(sample.t)
            sample.excess = self._readings.excesses(sample.x, u, context)
            integrator.cost = self._readings.move_cost(sample.x, u, context, pieces[0][0]) if self._hold else 0.0
        for duration, inputs in pieces:
            self._advance_piece(now, duration, inputs, push)
            now, self._input = now + duration, list(map(sum, inputs))
        sample.cost, sample.violation = integrator.cost, integrator.violation

    def _advance_piece(self, start: float, duration: float, inputs: list[list[float]], push: list[float]) -> None:
        """A step never crosses a parameter's knot."""
        done = 0.0
        while duration - done > 1e-13:
            values, slopes, until = self._parameters.piece(start + done + 1e-12 * (1 + start + done))
            h = min(until - start, duration) - done
            part = inputs if h == duration else [substitute(p, done / duration, h / duration) for p in inputs]
            self._integrator.advance(h, part, push, [start + done, *values], slopes)
            done += h
