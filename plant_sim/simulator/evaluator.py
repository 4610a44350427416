"""Fast calls of CasADi expressions from Python."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np


class Evaluator:
    """Calls a CasADi function of one vector on fixed buffers, some thirty times faster than a plain call."""

    def __init__(self, arguments: Sequence[ca.SX], results: Sequence[ca.SX]) -> None:
        argument, result = ca.vertcat(*arguments), ca.densify(ca.vertcat(*results))
        self._function = ca.Function("evaluate", [argument], [result], {"cse": True})
        self._argument, self._result = np.zeros(argument.numel()), np.zeros(result.numel())
        buffer: tuple[Any, Any] = self._function.buffer()
        self._buffer, self._call = buffer
        self._buffer.set_arg(0, self._argument.data)
        self._buffer.set_res(0, self._result.data)

    def __call__(self, values: list[float]) -> list[float]:
        self._argument[:] = values
        self._call()
        result: list[float] = self._result.tolist()
        return result
