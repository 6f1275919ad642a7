"""Which columns of a long table have a role so far, and which are left."""

from gmpl._ingest.cells.column_names import ROLES, Role, is_index_name, names_date
from gmpl._ingest.detect.evidence import count_distinct, is_label
from gmpl._ingest.detect.profile import Profile, Profiles
from gmpl._ingest.limits import SAMPLE_COLUMNS


class Assignment:
    def __init__(self, kept: list[int], profiles: Profiles, index_width: int) -> None:
        self.kept = list(kept)
        self.profiles = profiles
        self.index_width = index_width
        self.roles: dict[Role, int] = {}
        # Columns that were passed over as ids, because they only mark the rows.
        self.marks: list[Profile] = []

    def free(self) -> list[int]:
        return [position for position in self.kept if position not in self.roles.values()]

    def free_columns(self) -> list[Profile]:
        return [self.profiles[position] for position in self.free()[:SAMPLE_COLUMNS]]

    def spare(self) -> list[Profile]:
        """The free columns, but for an index and for what a separator at each line's end leaves."""
        return [
            column
            for column in self.free_columns()
            if column.name is None
            or not is_index_name(column.name)
            or (has_cells(column) and not is_label(column))
        ]

    def ids(self) -> dict[Role, Profile]:
        return {role: self.profiles[self.roles[role]] for role in ROLES[:2] if role in self.roles}

    def count_entries(self, *ids: Profile) -> int:
        """How many sampled rows would be left with these ids, once repeats were merged."""
        context = [self.profiles[self.roles["context"]]] if "context" in self.roles else []
        return count_distinct(*ids, *context)

    def as_option(self, position: int) -> str | int:
        """How an option names a column."""
        name = self.profiles[position].name
        return name or position - self.index_width


def has_cells(column: Profile) -> bool:
    return column.cells.is_empty() or column.cells.null_count() < len(column.cells)


def holds_times(column: Profile) -> bool:
    return column.is_time or column.is_moment or names_date(column.name or "")


def holds_words(column: Profile) -> bool:
    """A few numbers may be among them, as among titles."""
    return not column.is_numeric and len(column.numbers) <= 0.1 * len(column.cells)
