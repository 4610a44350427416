"""Small nonlinear problems, most of them classics. They have the same sizes, so they share their compiled solver."""

_TWO = 'x, y, u = model.state("x"), model.state("y"), model.input("u", min={lower}, max={upper})\n'


def _problem(
    dynamics: str, cost: str, start: list[float], horizon: float, lower: float, upper: float
) -> tuple[str, list[float], float]:
    return (
        f"{_TWO.format(lower=lower, upper=upper)}model.dynamics({dynamics})\nmodel.minimize({cost})\n",
        start,
        horizon,
    )


_PLAIN = "running=x**2 + y**2 + u**2"
PROBLEMS = {
    "van der Pol": _problem("x=(1 - y**2) * x - y + u, y=x", _PLAIN, [0, 1], 10, -0.75, 1),
    "relaxation": _problem("x=y, y=8 * (1 - x**2) * y - x + u", _PLAIN, [2, 0], 10, -1.5, 1.5),
    "Duffing": _problem(
        "x=y, y=x - x**3 - 0.2 * y + u", "running=(x - 1)**2 + 0.1 * y**2 + 0.1 * u**2", [-1, 0], 8, -1, 1
    ),
    "swing-up": _problem(
        "x=y, y=-ca.sin(x) + u", "running=1 + ca.cos(x) + 0.1 * y**2 + 0.1 * u**2", [0.1, 0], 12, -0.6, 0.6
    ),
    "Rayleigh": _problem("x=y, y=-x + y * (1.4 - 0.14 * y**2) + 4 * u", "running=x**2 + u**2", [-5, -5], 4.5, -1, 1),
    "fishing": _problem(
        "x=x - x * y - 0.4 * x * u, y=-y + x * y - 0.2 * y * u", "running=(x - 1)**2 + (y - 1)**2", [0.5, 0.7], 12, 0, 1
    ),
    "catalyst": _problem("x=u * (10 * y - x), y=u * (x - 10 * y) - (1 - u) * y", "terminal=x + y - 1", [1, 0], 1, 0, 1),
    "batch": _problem("x=-(u + u**2 / 2) * x, y=u * x", "terminal=-y", [1, 0], 1, 0, 5),
    "stirred tank": _problem(
        "x=-(2 + u) * (x + 0.25) + (y + 0.5) * ca.exp(25 * x / (x + 2)), "
        "y=0.5 - y - (y + 0.5) * ca.exp(25 * x / (x + 2))",
        "running=x**2 + y**2 + 0.1 * u**2",
        [0.09, 0.09],
        0.78,
        -10,
        10,
    ),
    "hypersensitive": _problem(
        "x=-x**3 + u, y=-y", "running=x**2 + u**2, terminal=100 * (x - 1.5)**2", [1, 0], 50, -20, 20
    ),
    "bilinear": _problem("x=y + u * (0.5 + 0.5 * x), y=x + u * (0.5 - 2 * y)", _PLAIN, [-0.6, -0.6], 3, -2, 2),
    "levitation": _problem(
        "x=y, y=9.81 - u**2 / (x + 0.5)**2", "running=100 * (x - 0.5)**2 + y**2 + (u - 3.13)**2", [0.8, 0], 2, 0, 8
    ),
    "epidemic": _problem(
        "x=-0.5 * (1 - u) * x * y, y=0.5 * (1 - u) * x * y - 0.1 * y",
        "running=100 * y**2 + u**2",
        [0.99, 0.01],
        100,
        0,
        0.8,
    ),
    "Brusselator": _problem(
        "x=1 + u + x**2 * y - 4 * x, y=3 * x - x**2 * y",
        "running=(x - 1)**2 + (y - 3)**2 + u**2",
        [2, 1],
        10,
        -0.5,
        0.5,
    ),
    "hill": _problem(
        "x=y, y=u - 2.5 * ca.cos(3 * x)", "running=0.1 * u**2, terminal=10 * (x - 0.5)**2 + y**2", [-0.5, 0], 6, -1, 1
    ),
}
