"""The threshold, the weights and the tolerances of a scenario that gives no threshold."""

from typing import TYPE_CHECKING, NamedTuple

from ..errors import InputError

if TYPE_CHECKING:
    from .setup import Setup


class Tuning(NamedTuple):
    threshold: float
    weights: list[float]
    tolerances: list[float]


def choose_tuning(setup: "Setup") -> Tuning:
    """From the bounds. It keeps `setup.given_weights` and `setup.given_tolerances` where they are not None, and
    cannot use what follows from its own result: `setup.threshold`, `weights`, `tolerances`, `norm` and `noise`.
    """
    raise InputError("this key is required. Add it under [trigger].")
