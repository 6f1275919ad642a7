"""Which of a side's features mattered, as a table for the report."""

from dataclasses import dataclass

from gmpl._handles import FittedModel
from gmpl._report.summaries import features_shaped_known_ids, taken_columns
from gmpl._runtime.sides import ROLES
from gmpl._runtime.wording import counted, visible


@dataclass(frozen=True)
class ColumnRow:
    name: str
    how: str
    importance: float | None
    """None for a column that was left out."""


@dataclass(frozen=True)
class FeatureTable:
    title: str
    caption: str
    rows: list[ColumnRow]


def feature_table(model: FittedModel, side: int) -> FeatureTable | None:
    """The column that mattered most comes first."""
    record, role = model.record.features[side], ROLES[side]
    if record is None:
        return None
    importances = iter(record.importances)
    rows = [
        ColumnRow(visible(it.name), visible(it.how), next(importances, 0) if it.is_used else None)
        for it in taken_columns(model, side)
    ]
    rows.sort(key=lambda row: -1 if row.importance is None else row.importance, reverse=True)
    caption = (
        f"{visible(record.source)} describes {counted(record.described, role)} with entries, and "
        f"{record.placed:,} without. A column's share is how much of the differences between "
        f"{role}s it accounts for. Columns that say the same thing split their share."
    )
    if features_shaped_known_ids(model):
        return FeatureTable(f"Which {role} features mattered", caption, rows)
    caption = (
        f"The features changed no prediction for {role}s with entries, because the model is not "
        f"a refined one. They only give factors to {role}s without. {caption}"
    )
    return FeatureTable(f"Which features place new {role}s", caption, rows)
