"""Reads cells as the labels of categories, alike whatever their type and letter case."""

from dataclasses import dataclass

import polars as pl

from gmpl._features.names import names_vectors
from gmpl._features.slicing import slices
from gmpl._ingest.cells.values import UNKNOWN_WORDS

SEPARATORS = ("|", ";", ",", "/")
# Separates labels only under a name that announces lists.
SPACE = " "
# The label of a row that has no other.
GAP = ""
_LONGEST_LABEL = 200
# As Python, JSON and PostgreSQL write a list.
_WRITTEN_LIST = r"^(?s:\[.*\]|\{[^:]*\})$"
_MEMBER = r""""[^"]*"|'[^']*'|[^,\s\[\]{}"'][^,\[\]{}]*"""
_SPACED_NUMBERS = r"^\[[-+.\deE\s]*\]$"


def tidied(cells: pl.Series, name: str) -> pl.Series:
    """Text with no padding and nulls for gaps, and a list for whatever stands for one."""
    if isinstance(cells.dtype, pl.Array):
        return cells.arr.to_list()
    if cells.dtype != pl.String:
        return cells
    text = pl.concat(_without_gaps(part.str.strip_chars()) for part in slices(cells))
    is_list = text.str.contains(_WRITTEN_LIST).sum() > 0.9 * text.count()
    if text.str.contains(_SPACED_NUMBERS).all() if is_list else names_vectors(name):
        return pl.concat(part.str.extract_all(r"[^\s\[\]]+") for part in slices(text))
    return pl.concat(map(_members, slices(text))) if is_list else text


def _members(lists: pl.Series) -> pl.Series:
    return lists.str.extract_all(_MEMBER).list.eval(pl.element().str.strip_chars("\"' "))


def _without_gaps(text: pl.Series) -> pl.Series:
    start = text.str.head(1 + max(map(len, UNKNOWN_WORDS))).str.to_lowercase()
    return text.set(start.is_in(UNKNOWN_WORDS).fill_null(False), None)


def can_be_labels(cells: pl.Series) -> bool:
    dtype = cells.dtype.inner if isinstance(cells.dtype, pl.List) else cells.dtype
    return not dtype.is_nested() and dtype not in (pl.Binary, pl.Object, pl.Duration)


def labels_of(cells: pl.Series, separator: str = "") -> pl.DataFrame:
    """`row` and `label`, in the order of the cells and of their members. Gaps are left out."""
    if separator and cells.dtype == pl.String:
        cells = cells.str.split(separator)
    return spelled(cells.to_frame("label").with_row_index("row"))


def spelled(labels: pl.DataFrame) -> pl.DataFrame:
    if isinstance(labels["label"].dtype, pl.List):
        labels = labels.explode("label", empty_as_null=False)
    text = labels["label"].cast(pl.String).str.strip_chars().str.head(_LONGEST_LABEL)
    text = text.str.to_lowercase().str.normalize("NFKC").str.replace(r"^(-?\d+)\.0+$", "${1}")
    return labels.with_columns(label=_without_gaps(text)).drop_nulls("label")


@dataclass(frozen=True)
class Tally:
    """How often each label of a column occurs."""

    counts: pl.DataFrame
    """For each `label`, the `cells` that have it, and the cells that begin with it as `firsts`."""

    @staticmethod
    def of(cells: pl.Series, separator: str) -> "Tally":
        parts: list[pl.DataFrame] = []
        for part in slices(cells):
            found = labels_of(part, separator).with_columns(
                pl.col("row").is_first_distinct().alias("firsts")
            )
            found = found.filter(pl.struct("row", "label").is_first_distinct())
            parts.append(found.group_by("label").agg(pl.col("firsts").sum(), cells=pl.len()))
            if sum(map(len, parts[1:])) > len(parts[0]):
                parts = [_added(parts)]
        return Tally(_added(parts))

    @property
    def total(self) -> int:
        return int(self.counts["cells"].sum())

    @property
    def filled(self) -> int:
        """The number of cells that have a label."""
        return int(self.counts["firsts"].sum())

    @property
    def repeated(self) -> pl.DataFrame:
        return self.counts.filter(pl.col("cells") > 1)

    @property
    def repeated_share(self) -> float:
        return int(self.repeated["cells"].sum()) / max(self.total, 1)


def _added(counts: list[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(counts).group_by("label").sum()
