"""Requests, plans and predictions in few bytes. docs/compact.md describes the format.

A key that is not packed travels in `more`, as it would in version 1, so one that a message gains is never lost.
"""

from enum import IntFlag
from itertools import accumulate
from typing import Any, Literal, NamedTuple, TypeVar

import msgspec
from msgspec import UNSET

from ..clock import to_seconds
from ..norms import Norm, length
from ..spline import Spline
from . import wire
from .packing import Curve, OutOfRange, Reader, Writer, as_signed, length_ratios
from .wire import VERSION, BadMessage, Id, Message, Plan, Prediction, Ready, Request, Time, Trigger

COMPACT_VERSION: Literal[2] = 2
ROUNDING_SHARE = 0.9  # of the precision; the rest is for the gaps that joining segments closes
COARSEST, FINEST = 7, 60  # bits: how far the precision is below the threshold
_CERTIFIED, _JOINED, _CORRECTED = 1, 2, 4
_Kind = TypeVar("_Kind", bound=Message)


class Reads(IntFlag):
    """A request's `compact`: who reads this encoding."""

    PLANT = 1
    MONITOR = 2
    MONITOR_LOGS_TUBE = 4


class Packed(msgspec.Struct, kw_only=True, omit_defaults=True, gc=False):
    kind: Literal["request", "plan", "prediction"]
    v: Literal[2]
    run: Id
    t: Time
    config: Id
    data: bytes
    more: dict[str, Any] = {}


class Rounded(NamedTuple):
    """A prediction that is within `precision(bits)` of the solver's, and a tube that allows for that."""

    bits: int
    joined: bool
    state: list[Curve]
    tube: list[tuple[int, int, int]]
    """For each cell: its length in ns, and its radius at both ends in units of the precision."""


_HEADER = {"v", "run", "model", "t"}
_OF_REQUEST = _HEADER | {"y", "input", "config", "compact"}
_OF_PREDICTION = _HEADER | {"plan", "takeover", "next_request", "least_interval", "certified", "state", "tube"}
_OF_PREDICTION |= set(Trigger.__struct_fields__)
_OF_PLAN = _OF_PREDICTION | {"input", "valid_until", "ack_window", "gains"}
_decode = msgspec.msgpack.Decoder(Packed).decode


def precision(trigger: Trigger, bits: int) -> float:
    """In the trigger's norm."""
    return trigger.threshold * 2.0**-bits


def steps(trigger: Trigger, bits: int) -> list[float]:
    """For each state. Rounding every one to its step moves the state by no more than its share of the precision."""
    scales = Norm(trigger.norm, trigger.weights).scales
    each = 2 * ROUNDING_SHARE * precision(trigger, bits) / length([1.0] * len(scales), trigger.norm)
    return [each / scale for scale in scales]


def pack_request(request: Request, ready: Ready) -> Packed | Request:
    """It loses nothing."""
    if not ready.trigger:
        return request
    out = Writer()
    out.floats += request.y
    try:
        out.unsigned(request.compact or 0, len(request.input.coefficients) if request.input else 0)
        if request.input:
            out.signed([request.t - request.input.origin])
            out.floats += request.input.mesh
            _put_input(out, request.input)
    except OutOfRange:
        return request
    known = _OF_REQUEST | ({"fallback"} if request.fallback == ready.fallback else set())
    return _packed("request", request, request.config or 0, out, known)


def pack_replies(plan: Plan, rounded: Rounded, ready: Ready, reads: Reads) -> tuple[Packed, Packed]:
    """The plan and the prediction. Raises OutOfRange."""
    mesh, config = plan.state.mesh, ready.config or 0
    ratios, out = length_ratios(mesh), Writer()
    flags = _CERTIFIED * plan.certified + _JOINED * rounded.joined + _CORRECTED * bool(plan.gains)
    out.unsigned(flags, plan.plan, plan.next_request - plan.t, plan.least_interval, rounded.bits)
    out.unsigned(len(ratios), len(rounded.state[0][0]))
    out.nodes(mesh)
    for curve in rounded.state:
        out.curve(curve, ratios, rounded.joined)
    for_monitor = out.copy()
    _put_tube(for_monitor, rounded.tube if Reads.MONITOR_LOGS_TUBE in reads else [])
    _put_tube(out, rounded.tube)
    out.unsigned(plan.valid_until - plan.t, plan.ack_window, len(mesh) - len(plan.input.mesh))
    _put_input(out, plan.input)
    if plan.gains:
        out.unsigned(len(plan.gains.coefficients))
        out.floats += plan.gains.mesh[1:-1]
        _put_input(out, plan.gains)
    only_of_plan = set(Plan.__struct_fields__) - set(Prediction.__struct_fields__)
    return (
        _packed("plan", plan, config, out, _OF_PLAN | (set() if plan.reason else {"reason"})),
        _packed("prediction", plan, config, for_monitor, _OF_PREDICTION | only_of_plan | {"reason"}),
    )


def decode(data: bytes, ready: Ready | None) -> Message:
    """A message in either encoding. Raises BadMessage. Its model is not checked."""
    try:
        return wire.decode(data, None)
    except BadMessage as error:
        if error.cause != "wrong version" or ready is None or not ready.trigger:
            raise
        try:
            packed = _decode(data)
        except (msgspec.DecodeError, ValueError, RecursionError):
            raise error from None
    header: dict[str, Any] = {"v": VERSION, "run": packed.run, "model": ready.model, "t": packed.t}
    if packed.config != ready.config:
        if packed.kind == "request":  # it cannot be read, but its sender can be told what has changed
            return Request(**header, y=[], input=None, fallback=[], config=packed.config)
        raise BadMessage("another model", "config")
    try:
        source = Reader(packed.data)
        if packed.kind == "request":
            message: Message = _get_request(source, packed, header, ready)
        else:
            message = _get_reply(source, packed, header, ready, ready.trigger)
        source.finish()
    except OutOfRange:
        raise BadMessage("malformed", "data") from None
    return message


def _packed(kind: Any, message: Message, config: int, out: Writer, known: set[str]) -> Packed:
    rest = {key: getattr(message, key) for key in message.__struct_fields__ if key not in known}
    more = {key: value for key, value in rest.items() if value is not UNSET}
    return Packed(kind=kind, v=COMPACT_VERSION, run=message.run, t=message.t, config=config, data=out.data(), more=more)


def _built(kind: type[_Kind], defaults: dict[str, Any], packed: Packed, fields: dict[str, Any]) -> _Kind:
    try:
        return msgspec.convert(defaults | packed.more | fields, kind)
    except (msgspec.ValidationError, RecursionError) as error:
        raise BadMessage("malformed", wire.key_in(str(error))) from None


def _put_input(out: Writer, spline: Spline) -> None:
    ratios, size = length_ratios(spline.mesh), max((len(p) for ps in spline.coefficients for p in ps), default=1)
    out.unsigned(size)
    for polynomials in zip(*spline.coefficients, strict=True):
        out.exact([p + [0.0] * (size - len(p)) for p in polynomials], ratios)


def _get_input(source: Reader, origin: int, mesh: list[float], inputs: int) -> Spline:
    ratios, (size,) = length_ratios(mesh), source.unsigned(1)
    if not 1 <= size <= 3:
        raise OutOfRange
    variables = [source.exact(ratios, size) for _ in range(inputs)]
    return Spline(origin, mesh, [[variable[k] for variable in variables] for k in range(len(ratios))])


def _put_tube(out: Writer, cells: list[tuple[int, int, int]]) -> None:
    out.unsigned(len(cells), *[number for cell in cells for number in cell])


def _get_tube(source: Reader, origin: int, unit: float) -> Spline | None:
    numbers = source.unsigned(3 * source.unsigned(1)[0])
    lines = [[[start * unit, (end - start) * unit]] for start, end in zip(numbers[1::3], numbers[2::3], strict=True)]
    return Spline(origin, [0.0, *map(to_seconds, accumulate(numbers[::3]))], lines) if lines else None


def _get_request(source: Reader, packed: Packed, header: dict[str, Any], ready: Ready) -> Request:
    y, (reads, segments), committed = source.floats(len(ready.states)), source.unsigned(2), None
    if segments:
        (age,) = source.unsigned(1)
        origin = packed.t - as_signed(age)
        committed = _get_input(source, origin, source.floats(segments + 1), len(ready.inputs))
    fields = header | {"y": y, "input": committed, "config": packed.config, "compact": reads}
    return _built(Request, {"fallback": ready.fallback}, packed, fields)


def _get_reply(source: Reader, packed: Packed, header: dict[str, Any], ready: Ready, trigger: Trigger) -> Prediction:
    t, (flags, plan, next_request, least_interval, bits, segments, size) = packed.t, source.unsigned(7)
    if not (1 <= bits <= FINEST and 2 <= size <= 4):
        raise OutOfRange
    mesh = source.nodes(0.0, segments)
    ratios, unit = length_ratios(mesh), precision(trigger, bits)
    curves = [source.curve(ratios, size, bool(flags & _JOINED), step) for step in steps(trigger, bits)]
    fields = header | msgspec.structs.asdict(trigger)
    fields |= {
        "plan": plan,
        "takeover": t + ready.latency_budget,
        "next_request": t + next_request,
        "least_interval": least_interval,
        "certified": bool(flags & _CERTIFIED),
        "threshold": trigger.threshold - unit,  # so an error under it is under the solver's, from the solver's state
        "state": Spline(t, mesh, [list(segment) for segment in zip(*curves, strict=True)]),
        "tube": _get_tube(source, t, unit),
    }
    if packed.kind == "prediction":
        return _built(Prediction, {"reason": ""}, packed, fields)
    valid_for, fields["ack_window"], first = source.unsigned(3)
    fields |= {"valid_until": t + valid_for, "input": _get_input(source, t, mesh[first:], len(ready.inputs))}
    if flags & _CORRECTED:
        (stretches,) = source.unsigned(1)
        nodes = [mesh[first], *source.floats(max(stretches - 1, 0)), mesh[-1]]
        fields["gains"] = _get_input(source, t, nodes, len(ready.inputs) * len(ready.states))
    return _built(Plan, {"reason": ""}, packed, fields)
