"""The sets, and what runs on each when no option says otherwise."""

from dataclasses import dataclass, replace

PARTS = ("speed", "accuracy", "build")
PEERS = ("libmf", "cmfrec", "surprise", "myfm")
DEFAULT_RANK = 20
RANKS = (DEFAULT_RANK, 64, 128)


@dataclass(frozen=True)
class Plan:
    name: str
    shape: tuple[int, int, int] | None = None
    """Users, items and entries, if the set is synthetic."""
    parts: tuple[str, ...] = ("speed", "accuracy")
    peers: tuple[str, ...] = PEERS
    """Those that take part in the accuracy comparison."""
    speed_ranks: tuple[int, ...] = RANKS
    accuracy_ranks: tuple[int, ...] = (DEFAULT_RANK,)
    speed_repeats: int = 3
    repeats: int = 3
    scale: float = 1

    @property
    def label(self) -> str:
        if self.shape is None:
            return self.name
        return f"synthetic {self.name}" + ("" if self.scale == 1 else f" at scale {self.scale:g}")

    def shrunk(self, scale: float) -> "Plan":
        """That share of a synthetic set's entries, at the same density."""
        if self.shape is None:
            return self
        users, items, entries = self.shape
        side = scale**0.5
        shape = round(users * side), round(items * side), round(entries * scale)
        return replace(self, shape=shape, scale=scale)


_BUT_MYFM = ("libmf", "cmfrec", "surprise")
PLANS = {
    plan.name: plan
    for plan in (
        Plan("filmtrust"),
        Plan("movielens-small"),
        Plan("movietweetings"),
        Plan("wsdream", peers=_BUT_MYFM),
        Plan("epinions", peers=_BUT_MYFM),
        Plan("jester", peers=_BUT_MYFM),
        Plan("movielens-10m", (69_878, 10_677, 10_000_054), peers=("libmf",), repeats=2),
        Plan("flixster", (147_612, 48_794, 8_196_077), peers=("libmf",), repeats=2),
        Plan(
            "netflix",
            (480_189, 17_770, 100_000_000),
            parts=("speed", "build"),
            peers=("libmf",),
            speed_repeats=1,
        ),
    )
}
