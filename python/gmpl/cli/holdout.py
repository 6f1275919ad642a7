"""What `--validation`, `--test` and `--split-by` take out of the entries."""

from collections.abc import Iterator
from pathlib import Path

from gmpl._runtime import checks
from gmpl._runtime.objectives import ObjectiveSpec
from gmpl.dataset import Dataset, SplitBy
from gmpl.errors import OptionError

# As `fit` holds entries out by itself, and decides on a refit.
DEFAULT_SHARE = 0.1
_MOST_HELD_OUT = 2_000_000
_LEAST_SHARE_TO_REFIT = 0.01

# The entries by their use: "train", and maybe "validation" and "test".
Parts = dict[str, Dataset]


class Holdout:
    """The parts by name, "validation" and "test": `shares` of the entries, or other `files`."""

    def __init__(
        self, validation: str | None, test: str | None, by: SplitBy | None, checkpoint: str | None
    ) -> None:
        self.shares: dict[str, float] = {}
        self.files: dict[str, str] = {}
        self._by = by
        self._resumes = checkpoint is not None and checks.path("checkpoint", checkpoint).exists()
        for name, part in (("validation", validation), ("test", test)):
            if part is None:
                continue
            if (share := _as_fraction(f"--{name}", part)) is None:
                self.files[name] = part
            else:
                self.shares[name] = share
        if sum(self.shares.values()) >= 1:
            raise OptionError("--test and --validation leave nothing to train on; lower them")
        is_told = by not in (None, "random")
        if is_told and not self.shares and validation is not None and not self._resumes:
            raise OptionError(
                f"--split-by {by} has nothing to split, since --validation is a file; "
                "leave it out, or give --test or --validation a fraction"
            )

    def splits(
        self, data: Dataset, seed: int, objective: ObjectiveSpec
    ) -> Iterator[tuple[Parts, bool | None]]:
        """The parts that are no files, and whether to refit; None leaves that to `fit`.

        Where there is a checkpoint, the split that gmpl's first release made of the same flags
        comes second, for the checkpoint may be from there.
        """
        shares = dict(self.shares)
        usual = objective.split_by
        by = self._by or usual
        if by == usual and shares.get("validation") == DEFAULT_SHARE:
            # Left to `fit`, so that naming the default changes nothing.
            del shares["validation"]
        elif by != usual and not shares and "validation" not in self.files:
            shares["validation"] = min(DEFAULT_SHARE, _MOST_HELD_OUT / len(data))
        # `fit` cannot tell a share from a file of its own.
        refit = shares["validation"] >= _LEAST_SHARE_TO_REFIT if "validation" in shares else None
        yield _split(data, shares, seed, by), refit
        if self._resumes:
            yield _split(data, self.shares, seed, by), None


def _split(data: Dataset, shares: dict[str, float], seed: int, by: SplitBy) -> Parts:
    if not shares:
        return {"train": data}
    parts = data.split(1 - sum(shares.values()), *shares.values(), seed=seed, by=by)
    return dict(zip(["train", *shares], parts, strict=True))


def _as_fraction(flag: str, part: str) -> float | None:
    """None if the part is a file."""
    if Path(part).exists():
        return None
    try:
        fraction = float(part)
    except ValueError:
        return None
    if not 0 < fraction < 1:
        raise OptionError(f"{flag} must be a fraction between 0 and 1, or a file, not {part}")
    return fraction
