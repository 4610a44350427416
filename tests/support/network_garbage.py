"""Seeded damage to real messages."""

import math

import msgpack

_OPTIONAL = {"u", "certified", "config", "parameters", "changes", "covers", "compact"}
_VECTORS = ("y", "fallback", "weights", "u")
_SPLINES = ("input", "state", "tube")


def malformed(good, draw):
    """Bytes that no role may accept, made from one of the messages in `good`. `draw` is a random.Random."""
    while True:
        message = _pick(good, draw)
        if (result := draw.choice(_DAMAGE)(message, draw)) is not None:
            return result if isinstance(result, bytes) else msgpack.packb(result)


def _pick(good, draw):
    return msgpack.unpackb(msgpack.packb(draw.choice(good)))


def _cut(message, draw):
    data = msgpack.packb(message)
    return data[: draw.randrange(len(data))]


def _foreign(message, draw):
    return draw.choice(
        [
            draw.randbytes(draw.randrange(200)),
            b"GET / HTTP/1.1\r\n\r\n",
            b"\x91" * 5000,
            b"\x81\xa1x" * 5000,
            b"\xdf\xff\xff\xff\xff",
            b"\x82\xa4kind\xa7request\xa1y\xdd\xff\xff\xff\xff",
            b"\x81\xa4kind\xa2\xff\xfe",
            msgpack.packb(list(message.values())),
            msgpack.packb(message) * 2,
        ]
    )


def _header(message, draw):
    changes = [{"v": 0}, {"v": 2}, {"kind": "launch"}, {"model": "0" * 16}, {"t": -1}, {"t": 2**63}, {"run": -5}]
    return message | draw.choice(changes)


def _missing(message, draw):
    del message[draw.choice([key for key in message if key not in _OPTIONAL])]
    return message


def _mistyped(message, draw):
    return message | {
        draw.choice(list(message)): draw.choice([{"a": None}, [[None]], b"\x00", msgpack.ExtType(3, b"x")])
    }


def _vector(message, draw):
    if not (keys := [key for key in _VECTORS if message.get(key)]):
        return None
    values = message[key := draw.choice(keys)]
    spoilt = [values + [0.0], values[1:], *([bad, *values[1:]] for bad in (math.nan, math.inf, -math.inf, "1"))]
    return message | {key: draw.choice(spoilt)}


def _spline(message, draw):
    if not (keys := [key for key in _SPLINES if message.get(key)]):
        return None
    spline = message[draw.choice(keys)]
    segment = draw.choice(spline["coefficients"])
    match draw.randrange(7):
        case 0:
            spline["mesh"].reverse()
        case 1:
            spline["mesh"].pop()
        case 2:
            spline["mesh"][-1] = math.nan
        case 3:
            segment.append([0.0])
        case 4:
            segment[0] = draw.choice([[], [0.0] * 9])
        case 5:
            segment[0][-1] = draw.choice([math.nan, math.inf])
        case 6:
            spline["origin"] += 10**15
    return message


def _plan(message, draw):
    if message["kind"] not in ("plan", "prediction"):
        return None
    if message["kind"] == "plan" and draw.random() < 0.5:
        draw.choice(message["input"]["coefficients"])[0][0] = 2.001
        return message
    changes = [{"takeover": message["t"]}, {"next_request": 0}, {"threshold": -1.0}, {"norm": 0.5}, {"plan": 0}]
    return message | draw.choice(changes)


_DAMAGE = [_cut, _foreign, _header, _missing, _mistyped, _vector, _spline, _plan]


def scrambled(good, draw):
    """A message with a few bytes or one number changed. It may still be valid."""
    message = _pick(good, draw)
    if draw.random() < 0.5:
        data = bytearray(msgpack.packb(message))
        for _ in range(draw.randint(1, 3)):
            data[draw.randrange(len(data))] = draw.randrange(256)
        return bytes(data)
    holder = message
    while True:
        key = draw.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        if not (isinstance(holder[key], dict | list) and holder[key]):
            break
        holder = holder[key]
    extremes = [0, 1, 2**62] if isinstance(holder[key], int) else [0.0, 5e-324, 1e-200, -1e30, 1e160, 1.7e308]
    holder[key] = draw.choice(extremes)
    return msgpack.packb(message)
