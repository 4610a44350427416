"""Every message of the protocol, and the checks that a message must pass. docs/protocol.md describes them."""

import math
from itertools import chain, pairwise
from typing import Annotated, Literal

import msgspec

from .. import limits
from ..clock import Timing
from ..spline import Spline

VERSION = 1
MONITOR = b"monitor"
CONTROLLER = b"controller"
_SHORTEST = 1e-30  # s: dividing by a segment's length must not overflow
_NOISE_ROUNDING = 1 + 1e-9  # noise that is exactly at its bound must not count as over it

Time = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
Id = Annotated[int, msgspec.Meta(ge=0, le=2**62)]


def plant_peer(run: int) -> bytes:
    """The routing id of a run's plant."""
    return b"plant/%d" % run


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

    @property
    def timing(self) -> Timing:
        return Timing(self.sample_period, self.latency_budget)


class Request(Message):
    """`input` is the part of the acting plan that covers the latency budget; `fallback` acts where it does not."""

    y: list[float]
    input: Spline | None
    fallback: list[float]


class Measurement(Message):
    y: list[float]
    input: Spline | None
    fallback: list[float]
    plan: Id
    pending: Id
    refresh: bool
    u: list[float] | None = None
    certified: bool = False


class Ack(Message):
    """The sample at `t` was under the threshold of `plan`."""

    plan: Id


class Event(Message):
    """The sample at `t` was not."""


class Prediction(Message):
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


class Plan(Prediction):
    """The tube holds until `valid_until`. An ack of a sample up to then moves that to `ack_window` after it."""

    input: Spline
    valid_until: Time
    ack_window: Time


class Bye(Message):
    """The run is over. These are the plant's own counts."""

    samples: Id
    late_plans: Id
    uncertified: Time
    bounds_falsified: Id = 0


class BadMessage(Exception):
    """The argument is one of a few fixed words, by which drops are counted."""


AnyMessage = Hello | Ready | Request | Measurement | Ack | Event | Prediction | Plan | Bye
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
    except (msgspec.DecodeError, ValueError, RecursionError):
        raise BadMessage("wrong version" if _has_other_version(data) else "malformed") from None
    if message.v != VERSION:
        raise BadMessage("wrong version")
    if model is not None and message.model != model and not isinstance(message, Hello):
        raise BadMessage("another model")
    return message


def _has_other_version(data: bytes) -> bool:
    try:
        return msgspec.msgpack.decode(data, type=_Versioned).v != VERSION
    except (msgspec.DecodeError, ValueError, RecursionError):
        return False


def check_vector(values: list[float], size: int) -> None:
    if len(values) != size:
        raise BadMessage("wrong size")
    if not math.isfinite(sum(values)):
        raise BadMessage("not finite")


def check_spline(spline: Spline, variables: int, most_coefficients: int = 4) -> None:
    mesh, segments = spline.mesh, spline.coefficients
    if not segments or len(mesh) != len(segments) + 1 or set(map(len, segments)) != {variables}:
        raise BadMessage("wrong size")
    polynomials = list(chain.from_iterable(segments))
    if not all(1 <= size <= most_coefficients for size in set(map(len, polynomials))):
        raise BadMessage("wrong size")
    if not math.isfinite(sum(mesh) + sum(map(sum, polynomials))):
        raise BadMessage("not finite")
    if not (abs(spline.origin) <= 2**62 and mesh[0] >= -limits.SECONDS and mesh[-1] <= 2 * limits.SECONDS):
        raise BadMessage("malformed")
    if not all(b - a > _SHORTEST for a, b in pairwise(mesh)):
        raise BadMessage("time runs backwards")


def check_ready(ready: Ready) -> None:
    check_vector(ready.fallback, len(ready.inputs))
    if not ready.states or not len(ready.input_lower) == len(ready.input_upper) == len(ready.inputs):
        raise BadMessage("wrong size")
    if not all(a <= u <= b for a, u, b in zip(ready.input_lower, ready.fallback, ready.input_upper, strict=True)):
        raise BadMessage("input out of bounds")


def check_sample(
    message: Request | Measurement, ready: Ready, most_coefficients: int = 3, checked: Spline | None = None
) -> None:
    """`checked` is an input that has passed before: most samples carry the same as the last."""
    check_vector(message.y, len(ready.states))
    check_vector(message.fallback, len(ready.inputs))
    if isinstance(message, Measurement) and message.u is not None:
        check_vector(message.u, len(ready.inputs))
    if message.input is not None:
        if message.input != checked:
            check_spline(message.input, len(ready.inputs), most_coefficients)
        if not message.input.covers(message.t):
            raise BadMessage("malformed")


def check_prediction(message: Prediction, ready: Ready) -> None:
    check_vector(message.weights, len(ready.states))
    check_vector([message.threshold, message.noise], 2)
    check_spline(message.state, len(ready.states))
    if message.tube is not None:
        check_spline(message.tube, 1)
    if not (message.norm >= 1 and message.noise >= 0 and min(message.threshold, message.plan, *message.weights) > 0):
        raise BadMessage("malformed")
    if message.takeover != message.t + ready.latency_budget or message.next_request <= message.t:
        raise BadMessage("time runs backwards")
    if not message.state.covers(message.takeover) or (message.tube and not message.tube.covers(message.t)):
        raise BadMessage("malformed")


def proves_bounds_false(prediction: Prediction, error: float, radius: float) -> bool:
    """Whether a measured error is more than the tube's radius and the noise can explain."""
    return not error <= radius + prediction.noise * _NOISE_ROUNDING
