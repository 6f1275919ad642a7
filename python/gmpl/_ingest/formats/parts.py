"""Reads several files as one source."""

from collections.abc import Callable, Iterator, Sequence

import polars as pl

from gmpl._ingest.cells.ids import common_type
from gmpl._ingest.source import EmptyError, Source
from gmpl._runtime.wording import option
from gmpl.errors import DataError

# Opens a part, to be read like the given earlier one.
Opener = Callable[[Source | None], Source]
# Parts repeat each other's doubts, so a few say all there is to say.
_MOST_DOUBTS = 5


class PartsSource(Source):
    """Has one part open at a time, so that there can be any number."""

    def __init__(self, name: str, openers: Sequence[Opener], like: Source | None = None) -> None:
        super().__init__(name)
        self._count = len(openers)
        self._waiting = iter(openers)
        self._opened = 0
        self.on_close: Callable[[], object] = lambda: None
        first = self._open_next(like)
        if first is None:
            raise EmptyError(f"{name} is empty: none of its files has rows")
        self.part = first
        self.summary = first.summary
        self.details = {"files": f"{self._count:,}, the first being {first.name}", **first.details}
        self.user_type, self.item_type = first.user_type, first.item_type
        self.has_context, self.context_type = first.has_context, first.context_type
        self.context_column, self.third_id = first.context_column, first.third_id
        self.has_time = first.has_time
        self.time_scale = first.time_scale
        self.has_values = first.has_values
        self.doubts = list(first.doubts)
        if first.entries_hint is not None:
            self.entries_hint = first.entries_hint * (self._count - self._opened + 1)

    def _open_next(self, like: Source | None) -> Source | None:
        while isinstance(like, PartsSource):
            like = like.part
        for opener in self._waiting:
            self._opened += 1
            try:
                return opener(like)
            except EmptyError:
                continue
        return None

    def fraction_read(self) -> float | None:
        return (self._opened - 1 + (self.part.fraction_read() or 0)) / self._count

    def close(self) -> None:
        self.part.close()
        self.on_close()

    def _on_one_scale(self, batch: pl.DataFrame, part: Source) -> pl.DataFrame:
        """With times that can be compared with the first part's, or with none."""
        own, first = part.time_scale, self.time_scale
        self.has_time = self.has_time and part.has_time and own.is_date == first.is_date
        if not self.has_time:
            return batch.drop("time", strict=False)
        if own.per_unit == first.per_unit:
            return batch
        return batch.with_columns(batch["time"] * first.per_unit // own.per_unit)

    def _batches(self, max_bytes: int) -> Iterator[pl.DataFrame]:
        first = self.part
        while True:
            part = self.part
            for batch in part.batches(max_bytes):
                yield self._on_one_scale(batch, part)
            self._add_up(part)
            # Long parts follow the first's header; others go on from the last's row number.
            is_numbered = self.details.get("layout") in ("wide", "tensor")
            following = self._open_next(part if is_numbered else first)
            if following is None:
                return
            self.part = following
            if following.has_context != self.has_context:
                raise DataError(
                    f"{following.name} does not match {first.name}, as only one of them has "
                    "contexts; name only files of one kind"
                )
            if following.has_values != self.has_values:
                with_values, without = (first, following) if self.has_values else (following, first)
                raise DataError(
                    f"{with_values.name} has values and {without.name} has none; name only files "
                    f"of one kind, or pass {option('value', False)} to read all as pairs"
                )

    def _add_up(self, part: Source) -> None:
        self.user_type = common_type(self.user_type, part.user_type)
        self.item_type = common_type(self.item_type, part.item_type)
        self.context_type = common_type(self.context_type, part.context_type)
        self.empty_values += part.empty_values
        self.zero_weights += part.zero_weights
        self.bad_rows += part.bad_rows
        self.first_bad_row = self.first_bad_row or part.first_bad_row
        fresh = [doubt for doubt in part.doubts if doubt not in self.doubts]
        self.doubts.extend(fresh[: max(0, _MOST_DOUBTS - len(self.doubts))])
