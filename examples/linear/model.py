"""The paper's first example: an unstable linear plant with no input."""

from etmpc import Model

model = Model("linear")
x1 = model.state("x1")
x2 = model.state("x2")
model.dynamics(x1=0.05 * x1 + 0.5 * x2, x2=-0.5 * x2)
