"""Numbers and curves as bytes, for the compact encoding. docs/compact.md describes the format."""

import math
import struct
from collections.abc import Iterable, Sequence
from itertools import pairwise
from math import comb

Curve = list[list[int]]
"""One variable: its Bernstein coefficients on each segment, in whole steps."""
Polynomials = list[list[float]]
"""One variable: its ascending powers on each segment."""

LARGEST = 2**46  # steps: sums of a few are still exact in a double
_LONGEST_VARINT = 63  # bits
_EXPONENTS = 200  # of an exact curve's step, either way
_UNPACKED = 0  # in place of an exponent
_RATIOS = 16  # powers of two, about 1, by which a segment may be longer than the one before
_MOST_ULPS = 2**16


class OutOfRange(ValueError):
    """A number that the format cannot hold, or bytes that hold none."""


class Writer:
    def __init__(self) -> None:
        self.floats: list[float] = []
        self._integers = bytearray()

    def copy(self) -> "Writer":
        other = Writer()
        other.floats, other._integers = self.floats.copy(), self._integers.copy()
        return other

    def data(self) -> bytes:
        head = Writer()
        head.unsigned(len(self.floats))
        return bytes(head._integers + struct.pack(f"<{len(self.floats)}d", *self.floats) + self._integers)

    def unsigned(self, *values: int) -> None:
        put = self._integers.append
        for value in values:
            if value >> _LONGEST_VARINT:
                raise OutOfRange
            while value > 127:
                put(value & 127 | 128)
                value >>= 7
            put(value)

    def signed(self, values: Iterable[int]) -> None:
        self.unsigned(*map(_natural, values))

    def nodes(self, mesh: Sequence[float]) -> None:
        """All but the first, with no loss. Refining halves segments, so most nodes follow from the two before."""
        for k, node in enumerate(mesh[1:], 1):
            code = _node_code(mesh[k - 2], mesh[k - 1], node) if k > 1 else _UNPACKED
            self.unsigned(code)
            self.floats += [node] * (code == _UNPACKED)

    def curve(self, curve: Curve, ratios: Sequence[float], joined: bool) -> None:
        """Each coefficient goes as its distance from the line through the two before it."""
        misses, last, slope = [], 0, 0
        for k, (points, ratio) in enumerate(zip(curve, ratios, strict=True)):
            if not (joined and k):
                misses.append(points[0] - last)
            last, slope = points[0], _rescaled(slope, ratio)
            for point in points[1:]:
                misses.append(point - last - slope)
                last, slope = point, point - last
        if max(map(abs, misses)) > LARGEST:
            raise OutOfRange
        self.signed(misses)

    def exact(self, polynomials: Polynomials, ratios: Sequence[float]) -> None:
        """With no loss: in whole steps if the coefficients lie on a grid, and else as they are."""
        mark = len(self._integers)
        try:
            exponent, curve = _on_grid(polynomials)
            self.unsigned(exponent + _EXPONENTS + 1)
            self.curve(curve, ratios, joined=False)
        except OutOfRange:
            del self._integers[mark:]
            self.unsigned(_UNPACKED)
            self.floats += [c for polynomial in polynomials for c in polynomial]


class Reader:
    """Whatever the bytes, it raises nothing but OutOfRange."""

    def __init__(self, data: bytes) -> None:
        head = next((k + 1 for k, byte in enumerate(data[:9]) if byte < 128), 0)
        count = _varints(data[:head])[0] if head else len(data) + 1
        if head + 8 * count > len(data):
            raise OutOfRange
        self._floats = list(struct.unpack_from(f"<{count}d", data, head))
        self._integers = _varints(data[head + 8 * count :])
        self._next_float = self._next_integer = 0

    def finish(self) -> None:
        if (self._next_float, self._next_integer) != (len(self._floats), len(self._integers)):
            raise OutOfRange

    def floats(self, count: int) -> list[float]:
        start, self._next_float = self._next_float, self._next_float + count
        if self._next_float > len(self._floats):
            raise OutOfRange
        return self._floats[start : self._next_float]

    def unsigned(self, count: int) -> list[int]:
        start, self._next_integer = self._next_integer, self._next_integer + count
        if self._next_integer > len(self._integers):
            raise OutOfRange
        return self._integers[start : self._next_integer]

    def nodes(self, first: float, count: int) -> list[float]:
        """A mesh with so many nodes after the first."""
        mesh = [first]
        for code in self.unsigned(count):
            mesh.append(_coded_node(mesh[max(len(mesh) - 2, 0)], mesh[-1], code) if code else self.floats(1)[0])
        return mesh

    def curve(self, ratios: Sequence[float], size: int, joined: bool, step: float) -> Polynomials:
        """`size` is the number of coefficients on each segment."""
        count = len(ratios) * size - joined * (len(ratios) - 1)
        misses = map(as_signed, self.unsigned(count))
        polynomials, last, slope = [], 0, 0
        for k, ratio in enumerate(ratios):
            last += 0 if joined and k else next(misses)
            points, slope = [last], _rescaled(slope, ratio)
            for _ in range(size - 1):
                slope += next(misses)
                last += slope
                points.append(last)
            polynomials.append(_powers(points, step))
        return polynomials

    def exact(self, ratios: Sequence[float], size: int) -> Polynomials:
        (code,) = self.unsigned(1)
        if code == _UNPACKED:
            return [self.floats(size) for _ in ratios]
        if code > 2 * _EXPONENTS + 1:
            raise OutOfRange
        return self.curve(ratios, size, False, 2.0 ** (code - _EXPONENTS - 1))


def length_ratios(mesh: Sequence[float]) -> list[float]:
    """Each segment's length over that of the one before; 0 for the first."""
    lengths = [b - a for a, b in pairwise(mesh)]
    if not (lengths and all(0 < h < math.inf for h in lengths)):
        raise OutOfRange
    return [0.0, *(after / before for before, after in pairwise(lengths))]


def _node_code(before: float, last: float, node: float) -> int:
    if not (before < last < node < math.inf):
        return _UNPACKED
    power = min(max(round(math.log2(node - last) - math.log2(last - before)) + _RATIOS // 2, 0), _RATIOS - 1)
    foreseen = _coded_node(before, last, 1 + power)
    ulps = (node - foreseen) / math.ulp(foreseen)
    code = 1 + power + _RATIOS * _natural(round(ulps)) if abs(ulps) < _MOST_ULPS else _UNPACKED
    return code if code and _coded_node(before, last, code) == node else _UNPACKED


def _coded_node(before: float, last: float, code: int) -> float:
    ulps, power = divmod(code - 1, _RATIOS)
    foreseen = last + (last - before) * 2.0 ** (power - _RATIOS // 2)
    return foreseen + as_signed(ulps) * math.ulp(foreseen)


def _natural(value: int) -> int:
    return 2 * value if value >= 0 else -2 * value - 1


def as_signed(value: int) -> int:
    return ~(value >> 1) if value & 1 else value >> 1


def _rescaled(slope: int, ratio: float) -> int:
    """The same slope, on a segment of another length."""
    expected = slope * ratio
    return math.floor(expected + 0.5) if -LARGEST < expected < LARGEST else 0


def _varints(data: bytes) -> list[int]:
    values, value, shift = [], 0, 0
    for byte in data:
        if byte < 128:
            values.append(value | byte << shift)
            value = shift = 0
        elif (shift := shift + 7) < _LONGEST_VARINT:
            value |= (byte & 127) << shift - 7
        else:
            raise OutOfRange
    if shift:
        raise OutOfRange
    return values


def _powers(points: list[int], step: float) -> list[float]:
    """From Bernstein coefficients, by forward differences."""
    degree, differences = len(points) - 1, list(points)
    for order in range(1, degree + 1):
        for j in range(degree, order - 1, -1):
            differences[j] -= differences[j - 1]
    return [comb(degree, j) * difference * step for j, difference in enumerate(differences)]


def _on_grid(polynomials: Polynomials) -> tuple[int, Curve]:
    """The largest power of two that divides every Bernstein coefficient, of polynomials of degree 2 at most."""
    hulls = [[p[0], p[0] + p[1] / 2, sum(p)] if len(p) == 3 else [p[0], sum(p)][: len(p)] for p in polynomials]
    if not math.isfinite(sum(map(sum, hulls))):
        raise OutOfRange
    exponent = 1 - max(value.as_integer_ratio()[1] for hull in hulls for value in map(float, hull)).bit_length()
    if exponent < -_EXPONENTS or max(abs(value) for hull in hulls for value in hull) > LARGEST * 2.0**exponent:
        raise OutOfRange
    curve = [[int(math.ldexp(value, -exponent)) for value in hull] for hull in hulls]
    if [_powers(points, 2.0**exponent) for points in curve] != polynomials:
        raise OutOfRange
    return exponent, curve
