"""What a model of the next objective keeps of its blend. `base/blend_record.rs` explains it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PartEffect:
    part: str
    alone: float
    without: float


@dataclass(frozen=True)
class ActivityNdcg:
    least: int
    users: int
    ndcg: float
    fashion_ndcg: float


@dataclass(frozen=True)
class BlendRecord:
    users: int
    ndcg: float
    lately_ndcg: float
    own_ndcg: float | None
    parts: list[PartEffect]
    by_activity: list[ActivityNdcg]
    last_half_life: list[int] | None
    head_items: int
    head_share_of_lists: float
    head_share_of_picks: float
    swarm: list[list[float]]


@dataclass(frozen=True)
class Blend:
    """Those of the tuned numbers that are reported."""

    half_life: float


@dataclass(frozen=True)
class Blending:
    blend: Blend
    repeats: bool
    timing: str
    """none, order or clock."""
    backdated: float = 0.0
    """The share of the last update's events that were earlier than their user's last."""
