"""Every message of the protocol, and the checks that a message must pass. docs/protocol.md describes them."""

import math
import os
import re
from itertools import chain, pairwise
from typing import Annotated, Literal

import msgspec
from msgspec import UNSET, UnsetType

from .. import limits
from ..clock import Timing
from ..spline import Spline, hull

VERSION = 1
MONITOR = b"monitor"
CONTROLLER = b"controller"
OPERATOR = b"operator"
_SHORTEST = 1e-30  # s: dividing by a segment's length must not overflow
_NOISE_ROUNDING = 1 + 1e-9  # noise that is exactly at its bound must not count as over it
_SINGLE_PRECISION = 2.0**-23  # a plant may echo a plan's input in 32-bit floats

Time = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
Id = Annotated[int, msgspec.Meta(ge=0, le=2**62)]


def plant_peer(run: int) -> bytes:
    """The routing id of a run's plant."""
    return b"plant/%d" % run


def random_peer(role: bytes) -> bytes:
    """A routing id that no other process has. Of two with the same, ZeroMQ cuts the first off for good."""
    return b"%s/%s" % (role, os.urandom(6).hex().encode())


def role_of(peer: bytes) -> bytes:
    """Each has a routing id of its own, such as monitor/7. One that is plain `monitor` works too."""
    return peer.partition(b"/")[0]


class Message(msgspec.Struct, tag_field="kind", tag=str.lower, kw_only=True, gc=False):
    v: int
    run: Id
    model: str
    t: Time

    @property
    def kind(self) -> str:
        return type(self).__name__.lower()


class Hello(Message):
    """Asks for `Ready`. From a plant, it also begins the run afresh. An empty model means any."""


class Trigger(msgspec.Struct, gc=False):
    """The keys of a prediction that never change."""

    threshold: float
    norm: float
    weights: list[float]
    noise: float


class Ready(Message):
    """All that a plant or a monitor must know of the scenario."""

    mode: Literal["etc", "stc", "periodic"]
    sample_period: Annotated[int, msgspec.Meta(gt=0, le=2**62)]
    latency_budget: Time
    retry: Time
    states: list[str]
    inputs: list[str]
    input_lower: list[float]
    input_upper: list[float]
    fallback: list[float]
    parameters: list[str] | UnsetType = UNSET
    guarded: list[str] | UnsetType = UNSET
    """The parameters that enter the dynamics or a constraint."""
    trigger: Trigger | UnsetType = UNSET
    """With it, the controller offers the compact encoding."""
    config: Id | UnsetType = UNSET
    """Changes with any of the above."""
    periods: list[Annotated[float, msgspec.Meta(ge=0)]] | UnsetType = UNSET
    """Of each state, or 0. It is left out if no state has one."""
    allowed: list[Annotated[float, msgspec.Meta(ge=0)]] | UnsetType = UNSET
    """The estimate's error that plans allow for: of each state, and then of each drifting parameter."""
    estimator: Id | UnsetType = UNSET
    """Stands for that, and for the declared bounds. A plant that keeps to them says so in every sample."""
    feedback: bool | UnsetType = UNSET
    """Plans carry gains, for a plant that sends `law`."""

    def aligned(self, y: list[float], prediction: list[float]) -> list[float]:
        """The measurement, moved by the whole periods that bring it nearest to the prediction."""
        if not self.periods:
            return y
        return [
            x + math.remainder(value - x, period) if period and math.isfinite(value - x) else value
            for value, x, period in zip(y, prediction, self.periods, strict=True)
        ]

    @property
    def timing(self) -> Timing:
        return Timing(self.sample_period, self.latency_budget)


class Law(msgspec.Struct, gc=False):
    """The parts of a plan's `state` and `gains` that cover the latency budget."""

    state: Spline
    gains: Spline


class Request(Message):
    """`input` is the part of the acting plan that covers the latency budget; `fallback` acts where it does not."""

    y: list[float]
    input: Spline | None
    fallback: list[float]
    config: Id | UnsetType = UNSET
    parameters: dict[str, float] | UnsetType = UNSET
    changes: dict[str, Id] | UnsetType = UNSET
    compact: Annotated[int, msgspec.Meta(ge=0, lt=128)] | UnsetType = UNSET
    estimator: Id | UnsetType = UNSET
    law: Law | None | UnsetType = UNSET
    """The feedback that acts beside `input`. A plant that can apply gains gives it, even as None."""


class Measurement(Message):
    y: list[float]
    input: Spline | None
    fallback: list[float]
    plan: Id
    pending: Id
    refresh: bool
    u: list[float] | None = None
    certified: bool = False
    config: Id | UnsetType = UNSET
    parameters: dict[str, float] | UnsetType = UNSET
    changes: dict[str, Id] | UnsetType = UNSET
    compact: Annotated[int, msgspec.Meta(ge=0, lt=128)] | UnsetType = UNSET
    estimator: Id | UnsetType = UNSET
    law: Law | None | UnsetType = UNSET


class Ack(Message):
    """The sample at `t` was under the threshold of `plan`."""

    plan: Id


class Event(Message):
    """The sample at `t` was not. With `cut_off` the monitor has lost the controller, and now falls silent."""

    cut_off: bool | UnsetType = UNSET


class Prediction(Message, kw_only=True):
    """Answers the request whose measurement was at `t`."""

    plan: Id
    takeover: Time
    next_request: Time
    least_interval: Time
    certified: bool
    reason: str
    threshold: float
    norm: float
    weights: list[float]
    noise: float
    state: Spline
    tube: Spline | None
    covers: dict[str, tuple[float, float]] | UnsetType = UNSET
    """The least and the greatest live value of each parameter for which this plan stands."""


class Plan(Prediction, kw_only=True):
    """The tube holds until `valid_until`. An ack of a sample up to then moves that to `ack_window` after it."""

    input: Spline
    valid_until: Time
    ack_window: Time
    hold: tuple[Time, Annotated[float, msgspec.Meta(ge=0)]] | UnsetType = UNSET
    """If it allows for a held input: two samples t apart must be within hold[0] + hold[1] * t of whole periods."""
    gains: Spline | UnsetType = UNSET
    """Constant on each segment. Its variables are each input's gains on the states, an input at a time."""
    sampling: tuple[Time, Annotated[float, msgspec.Meta(ge=0)]] | UnsetType = UNSET
    """That same tolerance, in a plan that has gains and no `hold`."""


class Bye(Message):
    """The run is over. These are the plant's own counts."""

    samples: Id
    late_plans: Id
    uncertified: Time
    bounds_falsified: Id = 0


class Set(Message):
    """Changes live parameters: from an operator to the controller, and from there to each run."""

    parameters: dict[str, float]
    changes: dict[str, Id]
    """An id for each, by which a repeat is known."""


class Receipt(Message):
    """Answers an operator's `Set`. Of the `runs` that it reaches, `untold` get it only with their next plans."""

    refusal: str
    runs: Id
    untold: Id


class BadMessage(Exception):
    """`cause` is one of a few fixed words, by which drops are counted. `key` is the one that was wrong, if any."""

    def __init__(self, cause: str, key: str = "") -> None:
        super().__init__(f"{cause} ({key})" if key else cause)
        self.cause, self.key = cause, key


AnyMessage = Hello | Ready | Request | Measurement | Ack | Event | Prediction | Plan | Bye | Set | Receipt
encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(AnyMessage).decode


class _Versioned(msgspec.Struct):
    v: int


def decode(data: bytes, model: str | None) -> Message:
    """Raises BadMessage. `model` is the identity that the message must carry, if one is known."""
    if len(data) > limits.MESSAGE_BYTES:
        raise BadMessage("too large")
    try:
        message: Message = _decode(data)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        if _has_other_version(data):
            raise BadMessage("wrong version", "v") from None
        raise BadMessage("malformed", key_in(str(error))) from None
    if message.v != VERSION:
        raise BadMessage("wrong version", "v")
    if model is not None:
        check_model(message, model)
    return message


def check_model(message: Message, model: str) -> None:
    if message.model != model and not isinstance(message, Hello | Ready):
        raise BadMessage("another model", "model")


def key_in(complaint: str) -> str:
    """msgspec ends its complaint with a path of our own keys, and names one that is missing."""
    path = re.search(r" - at `\$([^`]*)`$", complaint)
    missing = re.match(r"Object missing required field `(\w+)`", complaint)
    return ".".join(re.findall(r"\.(\w+)", path[1] if path else "") + ([missing[1]] if missing else []))


def _has_other_version(data: bytes) -> bool:
    try:
        return msgspec.msgpack.decode(data, type=_Versioned).v != VERSION
    except (msgspec.DecodeError, ValueError, RecursionError):
        return False


def _require(condition: object, cause: str, key: str) -> None:
    if not condition:
        raise BadMessage(cause, key)


def check_vector(key: str, values: list[float], size: int) -> None:
    _require(len(values) == size, "wrong size", key)
    _require(math.isfinite(sum(values)), "not finite", key)


def check_spline(key: str, spline: Spline, variables: int, most_coefficients: int = 4) -> None:
    mesh, segments = spline.mesh, spline.coefficients
    _require(segments and set(map(len, segments)) == {variables}, "wrong size", f"{key}.coefficients")
    _require(len(mesh) == len(segments) + 1, "wrong size", f"{key}.mesh")
    polynomials = list(chain.from_iterable(segments))
    sizes = set(map(len, polynomials))
    _require(all(1 <= size <= most_coefficients for size in sizes), "wrong size", f"{key}.coefficients")
    _require(math.isfinite(sum(mesh)), "not finite", f"{key}.mesh")
    _require(math.isfinite(sum(map(sum, polynomials))), "not finite", f"{key}.coefficients")
    _require(abs(spline.origin) <= 2**62, "malformed", f"{key}.origin")
    _require(mesh[0] >= -limits.SECONDS and mesh[-1] <= 2 * limits.SECONDS, "malformed", f"{key}.mesh")
    _require(all(b - a > _SHORTEST for a, b in pairwise(mesh)), "time runs backwards", f"{key}.mesh")


def _check_trigger(trigger: Trigger | Prediction, ready: Ready) -> None:
    check_vector("weights", trigger.weights, len(ready.states))
    check_vector("threshold", [trigger.threshold], 1)
    check_vector("noise", [trigger.noise], 1)
    _require(trigger.norm >= 1, "malformed", "norm")
    _require(trigger.noise >= 0, "malformed", "noise")
    _require(trigger.threshold > 0, "malformed", "threshold")
    _require(min(trigger.weights) > 0, "malformed", "weights")


def check_ready(ready: Ready) -> None:
    check_vector("fallback", ready.fallback, len(ready.inputs))
    _require(ready.states, "wrong size", "states")
    if ready.trigger:
        _check_trigger(ready.trigger, ready)
    _require(len(ready.input_lower) == len(ready.inputs), "wrong size", "input_lower")
    _require(len(ready.input_upper) == len(ready.inputs), "wrong size", "input_upper")
    bounded = zip(ready.input_lower, ready.fallback, ready.input_upper, strict=True)
    _require(all(a <= u <= b for a, u, b in bounded), "input out of bounds", "fallback")
    if ready.periods:
        check_vector("periods", ready.periods, len(ready.states))


def check_parameters(values: dict[str, float], ready: Ready) -> None:
    _require(all(name in (ready.parameters or ()) for name in values), "unknown parameter", "parameters")
    _require(all(map(math.isfinite, values.values())), "not finite", "parameters")


def check_sample(
    message: Request | Measurement, ready: Ready, most_coefficients: int = 3, checked: Spline | None = None
) -> None:
    """`checked` is an input that has passed before: most samples carry the same as the last."""
    check_vector("y", message.y, len(ready.states))
    check_vector("fallback", message.fallback, len(ready.inputs))
    if message.parameters:
        check_parameters(message.parameters, ready)
    if isinstance(message, Measurement) and message.u is not None:
        check_vector("u", message.u, len(ready.inputs))
    if message.input is not None:
        if message.input != checked:
            check_spline("input", message.input, len(ready.inputs), most_coefficients)
        _require(message.input.covers(message.t, _SINGLE_PRECISION), "malformed", "input.mesh")


def check_law(law: Law, t: int, ready: Ready) -> None:
    check_spline("law.state", law.state, len(ready.states))
    check_spline("law.gains", law.gains, len(ready.inputs) * len(ready.states), most_coefficients=1)
    _require(law.state.covers(t, _SINGLE_PRECISION), "malformed", "law.state.mesh")


def check_prediction(message: Prediction, ready: Ready) -> None:
    _check_trigger(message, ready)
    check_spline("state", message.state, len(ready.states))
    if message.tube is not None:
        check_spline("tube", message.tube, 1)
    _require(message.plan > 0, "malformed", "plan")
    _require(message.takeover == message.t + ready.latency_budget, "time runs backwards", "takeover")
    _require(message.next_request > message.t, "time runs backwards", "next_request")
    _require(message.state.covers(message.takeover), "malformed", "state.mesh")
    _require(message.tube is None or message.tube.covers(message.t), "malformed", "tube.mesh")


def check_plan(plan: Plan, ready: Ready) -> None:
    check_prediction(plan, ready)
    check_spline("input", plan.input, len(ready.inputs), most_coefficients=3)
    _require(plan.input.covers(plan.takeover) and plan.state.covers(plan.input.end), "malformed", "input.mesh")
    if plan.gains:
        check_spline("gains", plan.gains, len(ready.inputs) * len(ready.states), most_coefficients=1)
        _require(plan.gains.covers(plan.takeover) and plan.gains.covers(plan.input.end), "malformed", "gains.mesh")
        _require(plan.hold or plan.sampling, "malformed", "sampling")
    for segment in plan.input.coefficients:
        for polynomial, lower, upper in zip(segment, ready.input_lower, ready.input_upper, strict=True):
            reach = sum(map(abs, polynomial[1:]))
            if not (lower <= polynomial[0] - reach and polynomial[0] + reach <= upper):
                _require(all(lower <= value <= upper for value in hull(polynomial)), "input out of bounds", "input")


def proves_bounds_false(prediction: Prediction, error: float, radius: float) -> bool:
    """Whether a measured error is more than the tube's radius and the noise can explain."""
    return not error <= radius + prediction.noise * _NOISE_ROUNDING
