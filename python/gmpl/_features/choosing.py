"""Decides how to take a column, from all its cells and whatever their order."""

from dataclasses import replace

import numpy as np
import polars as pl

from gmpl._features import quantities
from gmpl._features.columns import Categories, Column, Quantity, Unused, Used, Vector
from gmpl._features.labels import SEPARATORS, SPACE, Tally, can_be_labels, tidied
from gmpl._features.names import names_label_lists, names_labels
from gmpl._features.quantities import Numbers
from gmpl._features.slicing import slices
from gmpl._ingest.cells.amounts import with_minus_signs
from gmpl._ingest.cells.column_names import is_counter_name
from gmpl._ingest.cells.times import looks_like_time
from gmpl._ingest.cells.values import holds_truths, looks_numeric

MOST_FEATURES = 100_000
_KNOTS = 8
_ROWS_PER_KNOT = 10
# Up to so many whole numbers may be codes, so each is a knot.
_MOST_CODES = 24
_MOST_MARKERS = 5
# The share of a column's labels that must be repeated ones, as some names recur by chance.
_LEAST_REPEATED = 0.1
_LEAST_REPEATED_IN_LISTS = 0.3
_LEAST_REPEATED_FORMS = 0.5
_LONGEST_MEAN_LABEL = 40
_UNIT = r"^[-+]?[\d.,]+\s?(%|[^\W\d]{1,8}\.?)$"
_DOTTED_DATE = r"^\d\d?\.\d\d?\.\d{4}$"

_EMPTY = "it is empty"
_CONSTANT = "it is always the same"
_UNIQUE = "it never repeats"


def choose(name: str, cells: pl.Series, decimal: str, *, is_categorical: bool) -> Column:
    """`decimal` is the mark to assume where the cells do not show one."""
    cells = tidied(cells, name)
    if not cells.count():
        return _left_out(name, _EMPTY)
    if isinstance(cells.dtype, pl.Date | pl.Datetime) and not is_categorical:
        return _quantity(name, "date", quantities.dates_of(cells))
    if cells.dtype in (pl.Time, pl.Duration):
        return _quantity(name, "time", quantities.times_of(cells))
    if not can_be_labels(cells):
        return _left_out(name, "it holds records or bytes")
    are_labels = is_categorical or names_labels(name)
    if isinstance(cells.dtype, pl.List):
        vector = None if are_labels else _vector(name, cells)
        return vector or _categories(name, cells)
    if cells.dtype == pl.Boolean or holds_truths(quantities.spellings(cells)):
        return _quantity(name, "boolean", quantities.numbers_of(cells, ".", truths=True))
    if are_labels:
        return _categories(name, cells)
    if cells.dtype != pl.String:
        return _number(name, quantities.numbers_of(cells, "."))
    return _written_quantity(name, cells, decimal) or _categories(name, cells)


def narrowed(columns: list[Column]) -> list[Column]:
    """Drops the rarest labels of the columns that have most, until all fit `MOST_FEATURES`."""
    counts = sorted(len(column.labels) for column in columns if isinstance(column, Categories))
    room = MOST_FEATURES + sum(counts) - sum(c.width for c in columns if isinstance(c, Used))
    for at, count in enumerate(counts):
        share = max(room // (len(counts) - at), 1)
        if count > share:
            return [_commonest(c, share) if isinstance(c, Categories) else c for c in columns]
        room -= count
    return columns


def _commonest(column: Categories, count: int) -> Categories:
    dropped = len(column.labels[count:])
    return replace(column, labels=column.labels[:count], rare=column.rare + dropped)


def _left_out(name: str, reason: str) -> Unused:
    return Unused(name, "left out", reason)


def _written_quantity(name: str, cells: pl.Series, decimal: str) -> Column | None:
    """Text is a quantity if all of it is one, but for a few words such as "Unknown"."""
    sample = quantities.spellings(cells)
    sample = with_minus_signs(sample.filter(sample.str.contains(r"\d")))
    if sample.is_empty():
        return None
    units = sample.str.extract(_UNIT).drop_nulls()
    unit = units[0] if units.n_unique() == 1 and 2 * len(units) > len(sample) else ""
    numeric = sum(map(looks_numeric, sample.filter(~sample.str.contains(_DOTTED_DATE))))
    if unit or 2 * numeric > len(sample):
        if sample.str.contains(r"^0\d+$").any():
            # Only codes have leading zeros.
            return None
        decimal = quantities.decimal_mark(cells.str.strip_suffix(unit).str.strip_chars(), decimal)
        numbers = quantities.numbers_of(cells, decimal, unit)
        column = _number(name, numbers)
        if isinstance(column, Quantity):
            column = replace(column, decimal=decimal, unit=unit)
    elif sample.str.contains(quantities.CLOCK).all():
        numbers = quantities.times_of(cells)
        column = _quantity(name, "time", numbers)
    else:
        numbers = quantities.dates_of(cells)
        if np.isnan(numbers).all() and looks_like_time(sample):
            return _left_out(name, "its days cannot be told from its months; write 2024-01-31")
        column = _quantity(name, "date", numbers)
        if isinstance(column, Quantity):
            column = replace(column, example=_telling_date(cells, numbers))
    is_gap = np.isnan(numbers)
    words = cells.filter(is_gap).drop_nulls().str.to_lowercase()
    markers = words.unique().sort()
    are_few = len(markers) <= _MOST_MARKERS or len(words) <= 0.02 * cells.count()
    if not are_few or len(np.unique(numbers[~is_gap])) < max(2 * len(markers), 1):
        return None
    if isinstance(column, Quantity):
        return replace(column, markers=markers.head(4 * _MOST_MARKERS).to_list())
    return column


def _telling_date(cells: pl.Series, seconds: Numbers) -> str:
    """One whose day cannot be a month, even in another time zone."""
    days = (pl.Series(seconds) * 1000).cast(pl.Int64, strict=False).cast(pl.Datetime("ms")).dt.day()
    return str(cells.filter(days > 13).min() or cells.filter(days == 13).min() or "")


def _number(name: str, numbers: Numbers) -> Column:
    are_whole = (numbers == np.floor(numbers)).all()
    if are_whole and len(np.unique(numbers)) == len(numbers) and _counts_rows(name, numbers):
        return _left_out(name, "it only numbers the rows")
    return _quantity(name, "number", numbers)


def _counts_rows(name: str, distinct: Numbers) -> bool:
    """Some rows may have been taken out. A few years in a row are no counter."""
    is_dense = np.ptp(distinct) < 1.5 * len(distinct)
    return is_counter_name(name) or bool(is_dense and (distinct.min() <= 1 or len(distinct) > 200))


def _quantity(name: str, kind: str, numbers: Numbers) -> Column:
    # Adding zero makes -0.0 and 0.0 one number.
    known = np.sort(numbers[~np.isnan(numbers)]) + 0.0
    gaps = len(numbers) - len(known)
    if not len(known):
        return _left_out(name, _EMPTY)
    if known[0] == known[-1] and not gaps:
        return _left_out(name, _CONSTANT)
    low, high = _fences(known)
    tamed = known.clip(low, high)
    mean = min(max(float(tamed.mean()), low), high)
    deviation = float(tamed.std()) if low < high else 1.0
    return Quantity(name, kind, gaps, low, high, mean, deviation, _knots(known))


def _fences(known: Numbers) -> tuple[float, float]:
    """Tukey's far fences, beyond which a value is wild, or the ends if they are nearer."""
    lower, upper = np.quantile(known, [0.25, 0.75])
    if lower == upper:
        lower, upper = np.quantile(np.unique(known), [0.25, 0.75])
    reach = 3 * (upper - lower)
    return float(max(known.min(), lower - reach)), float(min(known.max(), upper + reach))


def _knots(known: Numbers) -> list[float]:
    knots = np.unique(known)
    most = _MOST_CODES if (knots == np.floor(knots)).all() else _KNOTS
    if len(knots) > min(most, len(known) // 2):
        shares = np.linspace(0.01, 0.99, min(_KNOTS, len(known) // _ROWS_PER_KNOT))
        knots = np.unique(np.quantile(known, shares, method="nearest"))
    # Two knots only draw the line again.
    return list(map(float, knots)) if len(knots) > 2 else []


def _vector(name: str, cells: pl.Series) -> Column | None:
    lengths = cells.list.len().drop_nulls().unique()
    if len(lengths) != 1 or not lengths[0]:
        return None
    length = lengths[0]
    first = quantities.vectors_of(cells.slice(cells.is_not_null().arg_true()[0], 1), length)
    if np.isnan(first).all() and cells.dtype == pl.List(pl.String):
        return None
    known, count = np.empty((len(cells), length)), 0
    are_whole = are_bits = True
    for part in slices(cells):
        vectors = quantities.vectors_of(part, length)
        vectors = vectors[~np.isnan(vectors[:, 0])]
        are_whole &= bool((vectors == np.floor(vectors)).all())
        are_bits &= bool(np.isin(vectors, (0, 1)).all())
        known[count : count + len(vectors)] = vectors
        count += len(vectors)
    if not count or (are_whole and not are_bits):
        # Other whole numbers are the codes of categories.
        return None
    centre, reach, deviation = _spread(known[:count])
    if not deviation:
        return _left_out(name, _CONSTANT)
    return Vector(name, "vector", len(cells) - count, centre, reach, deviation)


def _spread(vectors: Numbers) -> tuple[list[float], float, float]:
    """The median, the distance from it beyond which a member is wild, and the deviation.

    It works in the memory of `vectors`.
    """
    centre = [float(np.median(members)) for members in vectors.T]
    vectors -= centre
    sizes = np.abs(vectors, out=vectors).ravel()
    sizes.sort()
    reach = _fences(sizes)[1]
    squares = np.square(np.minimum(sizes, reach, out=sizes), out=sizes)
    return centre, reach, float(np.sqrt(squares.mean()))


def _categories(name: str, cells: pl.Series) -> Column:
    separator, tally = _split(name, cells)
    if not tally.total:
        return _left_out(name, _EMPTY)
    if tally.repeated_share < _LEAST_REPEATED:
        return _left_out(name, "it hardly ever repeats" if tally.repeated_share else _UNIQUE)
    if (tally.counts["cells"] == len(cells)).all():
        return _left_out(name, _CONSTANT)
    repeated = tally.repeated.sort("cells", "label", descending=[True, False])
    labels = repeated["label"].head(MOST_FEATURES).to_list()
    kind = "categories" if tally.total > tally.filled else "category"
    rare = len(tally.counts) - len(labels)
    return Categories(name, kind, len(cells) - tally.filled, labels, separator, rare)


def _split(name: str, cells: pl.Series) -> tuple[str, Tally]:
    """What stands between the members of lists, if the cells are such, and the labels."""
    if cells.dtype != pl.String:
        return "", Tally.of(cells, "")
    are_announced = names_label_lists(name)
    if name.endswith(":token_seq") and cells.str.contains(r"[^|;,] ").any():
        return SPACE, Tally.of(cells, SPACE)
    uses = {mark: int(cells.str.contains(mark, literal=True).sum()) for mark in SEPARATORS}
    for mark, count in uses.items():
        is_sure = are_announced or mark == "|"
        if count and 10 * count >= max(uses.values()) and (is_sure or _is_terse(cells, mark)):
            tally = Tally.of(cells, mark)
            if is_sure or _are_lists(cells, mark, tally):
                return mark, tally
    separator = SPACE if are_announced and cells.str.contains(SPACE).any() else ""
    return separator, Tally.of(cells, separator)


def _is_terse(cells: pl.Series, separator: str) -> bool:
    """Not so for prose, whose pieces are long."""
    pieces = cells.str.count_matches(separator, literal=True).cast(pl.Int64) + 1
    return cells.str.len_chars().cast(pl.Int64).sum() <= _LONGEST_MEAN_LABEL * int(pieces.sum())


def _are_lists(cells: pl.Series, separator: str, tally: Tally) -> bool:
    """Not so if the pieces never recur, nor for a form such as "Austin, TX" that recurs whole."""
    if tally.repeated_share < _LEAST_REPEATED_IN_LISTS:
        return False
    if separator == ";" or not _have_fixed_form(cells, separator, tally):
        return True
    return Tally.of(cells, "").repeated_share < _LEAST_REPEATED_FORMS


def _have_fixed_form(cells: pl.Series, separator: str, tally: Tally) -> bool:
    """Whether most have equally many pieces, and the first has words of its own."""
    pieces = cells.str.count_matches(separator, literal=True).drop_nulls() + 1
    if int(pieces.unique_counts().to_numpy().max()) < 0.8 * len(pieces) or 1 in pieces.mode():
        return False
    leading = tally.counts.filter(pl.col("firsts") > 0)
    elsewhere = int((leading["cells"] - leading["firsts"]).sum())
    return elsewhere < 0.2 * (tally.total - tally.filled)
