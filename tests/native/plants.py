"""The few models that the native tests share. Each term has a parameter that switches it on."""

import numpy as np
from bare import Bare

LINEAR = """
x = ca.vertcat(model.state("p", min=-1e6, max=1e6), model.state("q"), model.state("r"))
u, w = model.input("u"), model.input("w")
a = ca.reshape(ca.vertcat(*(model.parameter(f"a{i}", 0) for i in range(9))), 3, 3).T
force = model.parameter("force", 0)
rate = a @ x + ca.vertcat(u, w - u, 0) + force * ca.vertcat(0, 1, -2)
model.dynamics(p=rate[0], q=rate[1], r=rate[2])
model.subject_to(x[0] - 2 * x[1] + 0.5 * x[2] <= 1e6, x[1] + 0.5 * w <= 1e6)
"""
B, E = np.array([[1, 0], [-1, 1], [0, 0]]), np.array([0, 1, -2])

CURVED = """
x, y, u, t = model.state("x", max=1e6), model.state("y"), model.input("u"), model.time
place, width, level = model.parameter("place", 0.5), model.parameter("width", 0.1), model.parameter("level", 0)
spline = ca.interpolant("spline", "bspline", [[-0.8, -0.4, 0, 0.1, 0.5, 0.9]], [0.5, -0.3, 0.2, 0.6, -0.4, 0.7])

def switched(off=0, **terms):
    gains = [model.parameter(name, 0) for name in terms]
    return sum(ca.if_else(ca.ne(gain, 0), gain * term, off) for gain, term in zip(gains, terms.values()))

pushes = switched(
    linear=x, square=x**2, mixed=x * y, swing=ca.sin(3 * y), force=1, geared=u * x, drag=u**2,
    wave=ca.sin(t / width), pulse=ca.exp(-(((t - place) / width) ** 2)), step=t > place, ramp=level,
    repel=ca.sign(x), gate=(x > 0) * (y > 0), stairs=ca.floor(x / width), saw=ca.fmod(x, width), relay=ca.sign(u),
    root=ca.sqrt(ca.fmax(x, 0)), steep=ca.tanh(x / width), table=spline(x), pole=1 / (x - place),
    logarithm=ca.log(x - place), ratio=ca.exp(110 + x) / (ca.exp(110 + x) + ca.exp(110 - x)),
)
model.dynamics(x=u + pushes, y=switched(coupling=x, decay=-y))
crossings = switched(
    post=width**2 - (x - place) ** 2 - y**2, slant=(x + y) ** 2 - x**2 - y**2, rising=x * level, cliff=x > place,
    blink=ca.exp(-(((t - place) / width) ** 2)), domain=-ca.sqrt(x - place), effort=u**2, gap=-(u**2),
)
model.subject_to(crossings <= model.parameter("limit", 1))
model.at_end(switched(far=x**2, ledge=x > place, end_domain=-ca.sqrt(x - place)) <= model.parameter("end_limit", 1))
model.at_end(switched(meet=x - place, root_meet=ca.sqrt(x) - 1) == 0)
"""

OPAQUE = """
x, angle = model.state("x"), model.state("angle", period=1)
u, t = model.input("u", max_rate=2), model.time
drag = ca.interpolant("drag", "linear", [[-2, 0, 2], [0, 9]], [-1, 0, 3] * 2)
gain, pulse, repel = (model.parameter(name, 0) for name in ("gain", "pulse", "repel"))
peak = ca.exp(-(((t - 0.3123) / 0.002) ** 2))
model.dynamics(x=u + gain * drag(ca.vertcat(x, t)) + pulse * peak + repel * ca.sign(x - 0.01), angle=0)
"""


def linear():
    return Bare(LINEAR, 3)


def curved():
    return Bare(CURVED, 2)


def opaque():
    return Bare(OPAQUE, 2)


def entries(a):
    """The parameters that give the linear plant this matrix."""
    return {f"a{i}": value for i, value in enumerate(np.ravel(a).tolist())}
