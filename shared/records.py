"""Every record of the roles' logs, for those who write them and those who read them.

docs/run-folder.md describes each. A key that format 1 did not have from its start is never required, and a number
that may not be finite is read back as None.
"""

from typing import Any, Literal, NotRequired, TypedDict

import msgspec

FORMAT = 1


class Sample(msgspec.Struct, tag_field="event", tag="sample", omit_defaults=True, gc=False):
    """One sample. `uncertified`, `cost` and `violation` describe the time from it to the next."""

    t: int
    y: list[float]
    x: list[float] | None = None
    u: list[float] | None = None
    prediction: list[float] | None = None
    error: float | None = None
    tube: float | None = None
    plan: int = 0
    certified: bool = False
    uncertified: int = 0
    cost: float | None = None
    violation: float | None = None
    run: int = 0
    excess: list[float] | None = None
    parameters: dict[str, float] | None = None
    outputs: list[float | None] | None = None
    radius: list[float] | None = None


class Opened(TypedDict):
    event: Literal["open"]
    format: int
    role: str


class Dropped(TypedDict):
    event: Literal["dropped"]
    counts: dict[str, int]
    keys: NotRequired[dict[str, list[str]]]
    warning: NotRequired[str]


class Ended(TypedDict):
    event: Literal["end"]
    run: NotRequired[int]
    served: NotRequired[int]


class Started(TypedDict):
    event: Literal["start"]
    run: int


class Requested(TypedDict):
    event: Literal["request"]
    run: int
    t: int
    cause: str


class Answered(TypedDict):
    event: Literal["answer"]
    run: int
    t: int
    round_trip_ms: float


class PlanTaken(TypedDict):
    event: Literal["plan"]
    run: NotRequired[int]
    t: int
    plan: int
    number: int
    start: int
    late: bool
    sound: bool


class Falsified(TypedDict):
    event: Literal["falsified"]
    run: NotRequired[int]
    t: int
    since: int
    error: float | None
    tube: float | None
    sensor: NotRequired[str]
    warning: NotRequired[str]


class MonitorNews(TypedDict):
    event: Literal["monitor"]
    run: NotRequired[int]
    t: int
    silent: bool
    warning: str


class Warned(TypedDict):
    event: Literal["warning"]
    run: int
    t: int
    warning: str


class Rewound(TypedDict):
    event: Literal["rewound"]
    run: int
    t: int
    warning: str


class ByeSeen(TypedDict):
    event: Literal["bye"]
    run: int
    samples: int


class ByeCounts(ByeSeen):
    v: int
    model: str
    t: int
    late_plans: int
    uncertified: int
    bounds_falsified: NotRequired[int]


class ParametersSet(TypedDict):
    event: Literal["set"]
    parameters: dict[str, float]


class Passed(TypedDict):
    event: Literal["message"]
    run: int
    t: int
    link: str
    kind: str
    bytes: int
    repeat: bool
    lost: bool
    duplicated: bool


class _Update(TypedDict):
    run: int
    t: int
    y: list[float]
    queue_ms: float
    parameters: NotRequired[dict[str, float]]
    reason: str
    warning: NotRequired[str]


class NoPlan(_Update):
    event: Literal["no plan"]


class PlanMade(_Update):
    event: Literal["plan"]
    plan: int
    solve_ms: float
    certified: bool
    cost: float | None
    tau: dict[str, float | None]
    next_request: float
    least_interval: float
    segments: int
    nlp_solves: int
    iterations: int
    cut_short: bool
    caveat: NotRequired[str]
    cost_warning: NotRequired[str]
    detail: NotRequired[dict[str, Any]]


_AnyRole = Opened | Dropped | Warned | Ended
_Asker = Started | Requested | Answered | Falsified
PlantRecord = _AnyRole | _Asker | PlanTaken | MonitorNews
MonitorRecord = _AnyRole | _Asker | Rewound | ByeSeen
ControllerRecord = _AnyRole | Passed | ParametersSet | PlanMade | NoPlan | Rewound | ByeCounts
Record = Sample | PlantRecord | MonitorRecord | ControllerRecord
"""`event` must be written first: the live status finds records by how their lines begin."""
BY_ROLE = {"plant": PlantRecord, "monitor": MonitorRecord, "controller": ControllerRecord}
