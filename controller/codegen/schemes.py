"""Collocation schemes: each is a tableau, from which its interpolants and the C tables follow."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial, chebyshev, legendre
from numpy.typing import NDArray

Array = NDArray[np.float64]
_MORE_SAMPLES = 5  # Chebyshev points, beyond one for each collocation point


@dataclass(frozen=True)
class Scheme:
    """With n collocation points, the state has degree n and the input degree n - 1."""

    points: tuple[float, ...]
    order: int

    def __post_init__(self) -> None:
        weights = self.integrals(1.0)
        for power in range(self.order):
            if not math.isclose(weights @ np.power(self.points, power), 1 / (power + 1)):
                raise ValueError(f"the points {self.points} do not have order {self.order}")

    @property
    def stages(self) -> int:
        return len(self.points)

    @property
    def joins_inputs(self) -> bool:
        """Whether inputs are made continuous. One that jumps at a node which is a collocation point of both its
        segments costs the scheme its order, and the optimiser would feed on that error."""
        return self.points[0] == 0 and self.points[-1] == 1

    @property
    def probes(self) -> int:
        """At how many points of a segment a nonlinear constraint is interpolated."""
        return max(self.stages, 2) + 1

    def integrals(self, s: float) -> Array:
        """x(s) = x(0) + h * integrals(s) . slopes. At the points, these are the rows of Butcher's matrix."""
        lagrange = np.linalg.inv(np.vander(self.points, increasing=True)).T
        return np.array([Polynomial(row).integ()(s) for row in lagrange])


SCHEMES = {
    "euler": Scheme((0.0,), 1),
    "trapezoidal": Scheme((0.0, 1.0), 2),
    "hermite-simpson": Scheme((0.0, 0.5, 1.0), 4),
    "radau": Scheme(((4 - math.sqrt(6)) / 10, (4 + math.sqrt(6)) / 10, 1.0), 5),
}


def bernstein(degree: int, points: Array) -> Array:
    """Row r holds the Bernstein basis at points[r]."""
    return np.array(
        [[math.comb(degree, b) * s**b * (1 - s) ** (degree - b) for b in range(degree + 1)] for s in points]
    )


def _derivative(degree: int) -> Array:
    """From a polynomial's Bernstein coefficients to its derivative's, of the same degree."""
    b = np.arange(degree + 1.0)
    return np.array(np.diag(2 * b - degree) + np.diag(degree - b[:-1], 1) - np.diag(b[1:], -1))


def chebyshev_tables(scheme: Scheme) -> str:
    """C constants; `native/math/chebyshev.h` says what each one is."""
    count = scheme.stages + _MORE_SAMPLES
    samples = (1 - np.cos(np.linspace(0, math.pi, count))) / 2
    samples_to_hull = np.linalg.inv(bernstein(count - 1, samples))
    arrays: dict[str, NDArray[np.floating]] = {
        "COLLOCATION_POINT": np.array(scheme.points),
        "SAMPLE": samples,
        "SAMPLE_WEIGHT": samples_to_hull.mean(axis=0),
        "SAMPLE_TO_HULL": samples_to_hull,
        "SAMPLE_TO_TAIL": np.linalg.inv(chebyshev.chebvander(2 * samples - 1, count - 1))[-2:],
    }
    return _declarations(arrays) + f"enum {{ NSAMPLE = {count} }};\n"


def scheme_tables(scheme: Scheme) -> str:
    """C constants; `native/optimiser/scheme.h` says what each one is."""
    n = scheme.stages

    def at(points: Array) -> tuple[Array, Array, Array]:
        return points, np.array([scheme.integrals(s) for s in points]), bernstein(n - 1, points)

    even, state, input_ = at(np.linspace(0, 1, n + 1))
    to_hull = np.linalg.inv(bernstein(n, even))
    hull = even, to_hull @ state, to_hull @ input_
    gauss, gauss_weights = legendre.leggauss(n)
    probes = np.linspace(0, 1, scheme.probes)

    points = {
        "COLLOCATION": at(np.array(scheme.points)),
        "HULL": hull,
        "GAUSS": at((gauss + 1) / 2),
        "PROBE": at(probes),
    }
    arrays = {
        "GAUSS_WEIGHT": gauss_weights / 2,
        "PROBE_TO_HULL": np.linalg.inv(bernstein(scheme.probes - 1, probes)),
        "COLLOCATION_TO_INPUT": np.linalg.inv(bernstein(n - 1, np.array(scheme.points))),
    }
    lines = []
    for name, (s, a, u) in points.items():
        by_s = u @ _derivative(n - 1)
        rows = ",\n".join(f"    {{{_c(s[r])}, {_c(a[r])}, {_c(u[r])}, {_c(by_s[r])}}}" for r in range(len(s)))
        lines.append(f"static const Point {name}[{len(s)}] = {{\n{rows}}};")
    return "\n".join([*lines, _declarations(arrays)])


def _declarations(arrays: Mapping[str, NDArray[np.floating]]) -> str:
    return "".join(
        f"static const double {name}{''.join(f'[{size}]' for size in array.shape)} = {_c(array)};\n"
        for name, array in arrays.items()
    )


def _c(value: NDArray[np.floating]) -> str:
    if value.ndim:
        return "{" + ", ".join(map(_c, value)) + "}"
    short = round(float(value), 6)  # exact zeros and ones let the compiler drop terms
    return repr(short + 0.0 if abs(short - value) < 1e-14 else float(value))
