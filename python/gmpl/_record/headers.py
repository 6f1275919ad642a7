"""What the core knows of a model or a store without reading its tables. Lists are by side."""

from dataclasses import dataclass

from gmpl._ingest.source import TimeScale
from gmpl._record.blend import Blending
from gmpl._record.mixing import MixingRecord, Smoothing
from gmpl._record.run import Moments, Origin, RunRecord


@dataclass(frozen=True)
class Scale:
    offset: float
    unit: float
    min: float
    max: float


@dataclass(frozen=True)
class Unlisted:
    """Known pairs that a model's lists leave out, and the store that has them, if it is kept."""

    store: str | None
    fingerprint: int


@dataclass(frozen=True)
class Coverage:
    """The share of held-out values within intervals of one level, from the narrowest third on."""

    level: float
    shares: list[float]


@dataclass(frozen=True)
class Calibration:
    entries: int
    coverage: list[Coverage]


@dataclass(frozen=True)
class Mixing:
    context_type: str
    smoothing: Smoothing | None
    calibration: Calibration | None
    record: MixingRecord


@dataclass(frozen=True)
class ModelHeader:
    rank: int
    scale: Scale
    id_types: list[str]
    unlisted: list[Unlisted]
    training: RunRecord
    calibration: Calibration | None = None
    blending: Blending | None = None
    mixing: Mixing | None = None


@dataclass(frozen=True)
class ModelDescription:
    header: ModelHeader
    ids: list[int]
    id_bytes: int
    has_entry_counts: bool
    contexts: int | None = None


@dataclass(frozen=True)
class StoreDescription:
    """Of the whole store, even where only a part of it is in view."""

    origin: Origin
    repeated: int
    """The rows that were merged into another of their pair, and of their context if any."""
    repeats: int
    """The entries that were kept, though they repeat the pair of another."""
    older_kept: int
    timed: bool
    weighted: bool
    symmetric: bool
    time_scale: TimeScale | None
    """None for a store that has no times, or is older than this field."""
    id_types: list[str]
    ids: list[int]
    contexts: int | None
    """Their number, if the entries have them."""
    context_type: str | None
    whole: bool
    stripes: int
    bytes: int

    @property
    def has_context(self) -> bool:
        return self.contexts is not None


@dataclass(frozen=True)
class Stats:
    """What one scan of some entries tells."""

    users: int
    items: int
    values: Moments
