"""The scenario's keys, their types and their defaults."""

import math
import re
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    StrictInt,
    TypeAdapter,
)

from .. import limits
from ..clock import Timing, to_ns

TOLERANCE = 1e-3  # where a threshold is given


def _plain_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a number")
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d*,\d+([eE][-+]?\d+)?\s*", value):
        raise ValueError(f"decimals take a point, not a comma: write {value.strip().replace(',', '.')}")
    return value.replace("−", "-") if isinstance(value, str) else value


def _word(value: Any) -> Any:
    return re.sub(r"[_ ]", "-", value.strip().lower()) if isinstance(value, str) else value


Number = Annotated[float, BeforeValidator(_plain_number)]
Real = Annotated[Number, Field(allow_inf_nan=False)]
Positive = Annotated[Real, Field(gt=0)]
Size = Annotated[Real, Field(ge=0)]
Seconds = Annotated[Size, Field(le=limits.SECONDS)]
Span = Annotated[Seconds, Field(ge=1e-6)]
Chance = Annotated[Size, Field(le=1)]
Tolerance = Annotated[Number, Field(gt=0)]
Segments = Annotated[int, BeforeValidator(_plain_number), Field(ge=1, le=limits.SEGMENTS)]
_Word = BeforeValidator(_word)


def _one_or_list(one: Any, item: Any) -> PlainValidator:
    """Picks the branch of a union by the value's shape, so that an error speaks of that branch alone."""
    single, many = TypeAdapter(one), TypeAdapter(list[item])
    return PlainValidator(lambda v: (many if isinstance(v, list | tuple) else single).validate_python(v))


def _in_time_order(points: Any) -> Any:
    if points == []:
        raise ValueError("give a number, or at least one [time, value] point")
    if isinstance(points, list) and any(a[0] > b[0] for a, b in zip(points, points[1:], strict=False)):
        raise ValueError("put the [time, value] points in order of time")
    return points


def _forward(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] >= span[1]:
        raise ValueError("give [start, end], with the end after the start")
    return span


def _range(value: Any) -> float | str:
    value = value.strip().removeprefix("±").removeprefix("+-").removeprefix("+/-") if isinstance(value, str) else value
    relative = isinstance(value, str) and value.endswith("%")
    size: float = _SIZE.validate_python(value[:-1].strip() if relative else value)
    return f"{size!r}".removesuffix(".0") + "%" if relative else size


_SIZE: TypeAdapter[float] = TypeAdapter(Size)
Range = Annotated[float | str, PlainValidator(_range)]
"""How far a parameter may be from a value: in its own unit, or as a percentage of the value, such as "5%"."""


def absolute_part(size: float | str | None) -> float:
    return size if isinstance(size, float) else 0.0


def relative_part(size: float | str | None) -> float:
    return float(size.removesuffix("%")) / 100 if isinstance(size, str) else 0.0


BallOrBox = Annotated[float | list[float], _one_or_list(Size, Size)]
Signal = Annotated[
    float | list[tuple[float, float]], _one_or_list(Real, tuple[Real, Real]), AfterValidator(_in_time_order)
]
Disturbance = Annotated[
    str | list[float],
    _one_or_list(Annotated[Literal["none", "random", "worst-case", "adjoint"], _Word], Real),
]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class DataFile(Section):
    """Stands for a parameter's points in a scenario file. Parsing puts the points in its place."""

    file: str
    column: StrictInt | str | None = None


class Plant(Section):
    initial_state: list[Real]
    sample_period: Span = 0.005
    disturbance: Disturbance = "random"
    noise: Annotated[Literal["none", "random", "worst-case"], _Word] = "random"
    fallback_input: list[Real] | None = None
    hold: bool = False
    jitter: Seconds | None = None
    parameters: dict[str, Signal] = {}


class Bounds(Section):
    disturbance: BallOrBox = 0.0
    noise: BallOrBox = 0.0
    parameters: dict[str, Range] = {}
    leeway: dict[str, Range] = {}
    initial: BallOrBox | None = None
    estimate: Annotated[float | list[float], _one_or_list(Positive, Positive)] | None = None
    lipschitz: Size | None = None


class Estimator(Section):
    drift: dict[str, Size] = {}
    interval: dict[str, Span] = {}


class Feedback(Section):
    enabled: bool = False
    state_weights: list[Positive] | None = None
    input_weights: list[Annotated[Number, Field(gt=0)]] | None = None


class Trigger(Section):
    mode: Annotated[Literal["etc", "stc", "periodic"], _Word] = "etc"
    threshold: Positive | None = None
    norm: Annotated[Number, Field(ge=1)] = 2.0
    weights: list[Positive] | None = None
    schedule: Annotated[Literal["qet", "qet-running", "ct", "tube"], _Word] | None = None
    period: Span = 0.05
    max_interval: Annotated[Number, Field(gt=0)] | None = None


class Solver(Section):
    horizon: Span
    scheme: Annotated[Literal["euler", "trapezoidal", "hermite-simpson", "radau"], _Word] = "trapezoidal"
    segments: Segments = 8
    max_segments: Segments = 200
    tolerance: Annotated[float | list[float], _one_or_list(Tolerance, Tolerance)] | None = None
    leniency: Annotated[Real, Field(ge=1)] | None = None
    error: Annotated[Literal["absolute", "relative"], _Word] = "absolute"
    tightening: Annotated[Literal["bernstein", "forward", "backward", "theorem", "none"], _Word] = "bernstein"
    refine_for_interval: bool = False
    time_limit: Annotated[Number, Field(gt=0)] | None = None


class Network(Section):
    latency_budget: Seconds = 0.03
    delay: Seconds = 0.0
    jitter: Seconds = 0.0
    loss: Chance = 0.0
    burst: Annotated[Real, Field(ge=1)] = 1.0
    duplication: Chance = 0.0
    bandwidth: Annotated[Number, Field(ge=1)] | None = None
    frame: Annotated[int, BeforeValidator(_plain_number), Field(ge=1, le=limits.MESSAGE_BYTES)] | None = None
    encoding: Annotated[Literal["compact", "plain"], _Word] = "compact"
    outages: list[Annotated[tuple[Seconds, Seconds], AfterValidator(_forward)]] = []


class Scenario(Section):
    model: str
    description: str = ""
    duration: Span = 10.0
    seed: Annotated[int, BeforeValidator(_plain_number), Field(ge=0, lt=2**63)] = 0
    parameters: dict[str, Signal] = {}
    plant: Plant
    bounds: Bounds = Bounds()
    estimator: Estimator = Estimator()
    feedback: Feedback = Feedback()
    trigger: Trigger = Trigger()
    solver: Solver
    network: Network = Network()

    @property
    def sample_ns(self) -> int:
        return to_ns(self.plant.sample_period)

    @property
    def budget_ns(self) -> int:
        return to_ns(self.network.latency_budget)

    @property
    def timing(self) -> Timing:
        return Timing(self.sample_ns, self.budget_ns, None if self.plant.jitter is None else to_ns(self.plant.jitter))

    @property
    def samples(self) -> int:
        return math.ceil(to_ns(self.duration) / self.sample_ns)

    def as_table(self) -> dict[str, Any]:
        """Every key that has a value, as TOML would hold it."""
        return self.model_dump(exclude_none=True, warnings=False)


def known_keys() -> list[str]:
    """Each key as `--set` spells it."""
    keys = []
    for name, field in Scenario.model_fields.items():
        kind = field.annotation
        if isinstance(kind, type) and issubclass(kind, Section):
            keys += [f"{name}.{key}" for key in kind.model_fields]
        else:
            keys.append(name)
    return keys
