"""What `--validation`, `--test` and `--split-by` take out of the entries."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from gmpl import _core
from gmpl._runtime import checks
from gmpl._runtime.objectives import ObjectiveSpec
from gmpl.dataset import Dataset, SplitBy, stored_of
from gmpl.errors import OptionError

# That of any source but a very large one.
DEFAULT_SHARE = _core.held_out_share(1)
_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d[\d:.+\-Z]*)?")
_OTHER_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}")

# The entries by their use: "train", and maybe "validation" and "test".
Parts = dict[str, Dataset]
# Some parts, and whether to refit; None leaves that to `fit`.
Split = tuple[Parts, bool | None]


class Holdout:
    """The parts by name, "validation" and "test".

    Each is one of the `shares` of the entries, one of the other `files`, or the entries from one
    of the `times` on.
    """

    def __init__(
        self,
        validation: str | None,
        test: str | None,
        by: SplitBy | None,
        checkpoint: str | None,
        asked_for: ObjectiveSpec | None,
        *,
        tunes: bool = True,
    ) -> None:
        self.shares: dict[str, float] = {}
        self.files: dict[str, str] = {}
        self.times: dict[str, str] = {}
        self._by = by
        # A run that tunes nothing has no use for a validation part.
        self._tunes = tunes
        self._resumes = checkpoint is not None and checks.path("checkpoint", checkpoint).exists()
        for name, part in (("validation", validation), ("test", test)):
            if part is not None:
                self._take(name, part, is_by_time=self.keeps_events(asked_for))
        if sum(self.shares.values()) >= 1:
            raise OptionError("--test and --validation leave nothing to train on; lower them")
        if self.times:
            if by not in (None, "time"):
                raise OptionError(f"a date splits the entries by time; leave out --split-by {by}")
            self._by = "time"
        is_idle = by not in (None, "random") and not self.shares and not self.times
        if is_idle and validation is not None and not self._resumes:
            raise OptionError(
                f"--split-by {by} has nothing to split, since --validation is a file; "
                "leave it out, or give --test or --validation a fraction"
            )

    def _take(self, name: str, part: str, *, is_by_time: bool) -> None:
        number = _as_number(part)
        if _OTHER_DATE.fullmatch(part) and not (_DATE.fullmatch(part) or Path(part).exists()):
            raise OptionError(f"--{name} {part} is no file; write a date as in 2024-01-31")
        if Path(part).exists() or (number is None and not _DATE.fullmatch(part)):
            self.files[name] = part
        elif number is None or (number > 1 and is_by_time):
            self.times[name] = part
        elif 0 < number < 1:
            self.shares[name] = number
        else:
            raise OptionError(
                f"--{name} must be a fraction between 0 and 1, a date or a file, not {part}"
            )

    def keeps_events(self, objective: ObjectiveSpec | None) -> bool:
        """Merging a repeated pair would move its first pick into the future."""
        return (self._by or (objective and objective.split_by)) == "time"

    def split(self, data: Dataset, seed: int, objective: ObjectiveSpec) -> Split:
        """Its parts are those that are no files."""
        if objective.split_by == "time" and not stored_of(data).store.timed:
            objective = replace(objective, split_by="user")
        if not self.keeps_events(objective):
            return self._by_shares(data, seed, objective)
        parts = {"train": data}
        for name in ("test", "validation"):
            rest = parts["train"]
            if name in self.times:
                parts["train"], parts[name] = rest.split_at(self.times[name])
            elif share := self._share_of_rest(name, len(data), len(rest), objective):
                parts["train"], parts[name] = rest.split(1 - share, share, seed=seed, by="time")
        if "validation" not in parts:
            return parts, None
        held_out = len(parts["validation"])
        return parts, _core.is_worth_refit(held_out / (held_out + len(parts["train"])))

    def _share_of_rest(self, name: str, total: int, rest: int, objective: ObjectiveSpec) -> float:
        """Zero if the part is not to be split off here."""
        if name not in self.shares:
            is_due = self._tunes and name == "validation" and name not in self.files
            # `fit` holds out in the objective's own way.
            return _core.held_out_share(rest) if is_due and objective.split_by != "time" else 0
        share = self.shares[name] * (total / rest)
        if share >= 1:
            raise OptionError("--test and --validation leave nothing to train on; change them")
        return share

    def earlier_splits(
        self, read: Callable[[], Dataset], seed: int, objective: ObjectiveSpec
    ) -> Iterator[Split]:
        """What earlier releases made of the same flags, if a checkpoint may be from one of them.

        `read` gives the entries as they read them.
        """
        if self._resumes and not self.times:
            data = read()
            if self.keeps_events(objective):
                yield self._by_shares(data, seed, objective)
            yield _split(data, self.shares, seed, self._by or objective.split_by), None

    def _by_shares(self, data: Dataset, seed: int, objective: ObjectiveSpec) -> Split:
        shares, usual = dict(self.shares), objective.split_by
        by = self._by or usual
        if by == usual and shares.get("validation") == DEFAULT_SHARE:
            # Left to `fit`, so that naming the default changes nothing.
            del shares["validation"]
        elif self._tunes and by != usual and not shares and "validation" not in self.files:
            shares["validation"] = _core.held_out_share(len(data))
        # `fit` cannot tell a share from a file of its own.
        refit = _core.is_worth_refit(shares["validation"]) if "validation" in shares else None
        return _split(data, shares, seed, by), refit


def _split(data: Dataset, shares: dict[str, float], seed: int, by: SplitBy) -> Parts:
    if not shares:
        return {"train": data}
    parts = data.split(1 - sum(shares.values()), *shares.values(), seed=seed, by=by)
    return dict(zip(["train", *shares], parts, strict=True))


def _as_number(part: str) -> float | None:
    try:
        return float(part)
    except ValueError:
        return None
