"""How the columns of a table of features are taken, and what is refused."""

import datetime
import io
import json
import random

import gmpl
import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from gmpl._features import choosing, slicing
from gmpl._features.encoding import describe, from_json
from gmpl._features.footprint import Footprint
from gmpl._features.tables import apply, learn, read
from gmpl._runtime.budget import Resources
from gmpl._runtime.sides import ITEMS, USERS

pytestmark = pytest.mark.filterwarnings("error::gmpl.DataWarning")

ROWS = 120
IDS = pl.Series(range(ROWS))
DAYS = [datetime.date(2001, 1, 1) + datetime.timedelta(37 * n) for n in range(ROWS)]
SIZES = np.random.default_rng(0).normal(50, 10, ROWS).round(2).tolist()


def cycled(*cells):
    return [cells[row % len(cells)] for row in range(ROWS)]


def whole(source, side=ITEMS):
    source = io.StringIO(source) if isinstance(source, str) else source
    return read(source, side, Resources(), Footprint())


def learnt(source, ids=IDS, side=ITEMS, entry_column=""):
    return learn(whole(source, side), side, pl.Series(ids), entry_column)


def applied(encoded, source):
    return apply(encoded.encoding, whole(source), ITEMS)


def of_column(cells, name="x"):
    return learnt({"item": range(len(cells)), name: cells, "other": np.arange(len(cells)) % 2})


def dense(encoded):
    matrix = np.zeros((len(encoded.ids), sum(encoded.groups)), np.float32)
    rows = np.repeat(np.arange(len(matrix)), np.diff(encoded.offsets).astype(int))
    matrix[rows, encoded.places] = encoded.values
    assert np.count_nonzero(matrix) == len(encoded.values), "a place repeats, or holds a zero"
    assert np.isfinite(matrix).all()
    return matrix


def first_group(encoded):
    return dense(encoded)[:, : encoded.groups[0]]


SEVERAL = "3 categories, several to a cell"
TAKEN = {
    "floats": (SIZES, "a number"),
    "gaps": ([None, float("nan"), float("inf"), *SIZES[3:]], "a number, 3 gaps"),
    "markers": (["Unknown", "NA", *map(str, SIZES[2:])], "a number, 2 gaps ('unknown')"),
    "large whole numbers": ([n**3 for n in range(ROWS)], "a number"),
    "booleans": (cycled(True, False), "yes or no"),
    "yes and no": (cycled("Yes", "no", None), "yes or no, 40 gaps"),
    "only ticks": (cycled(True, None), "yes or no, 60 gaps"),
    "dates": (DAYS, "a date"),
    "times": ([datetime.time(n % 24, n % 60) for n in range(ROWS)], "a time"),
    "text": (cycled("TV", " tv", "Film", ""), "2 categories, 30 gaps"),
    "one rare": (["Opera", *cycled("TV", "Film")[1:]], "2 categories, 1 rare one left out"),
    "sizes": (cycled("S", "M", "38", "40"), "4 categories"),
    "codes": (cycled("02134", "90210"), "2 categories"),
    "bars": (cycled("Drama|War", "War|Crime"), SEVERAL),
    "commas": (cycled("Drama, War", "War, Crime"), SEVERAL),
    "lists": (cycled(["a", "b", "a"], ["c"], []), SEVERAL + ", 40 gaps"),
    "lists of codes": (cycled([1, 2], [2, 3]), SEVERAL),
    "printed lists": (cycled("['a, z', 'b']", '["c"]'), SEVERAL),
    "places": (cycled("Austin, TX", "Dallas, TX", "Reno, NV"), "3 categories"),
    "vectors": ([None] + [[size, 1 / size] for size in SIZES[1:]], "a vector of 2 numbers, 1 gap"),
    "names": ([f"Film {n}, The" if n % 9 == 0 else f"Film {n}" for n in IDS], "left out: it never"),
    "names with a twin": ([f"Film {max(n, 1)}" for n in IDS], "left out: it hardly ever repeats"),
    "prose": ([f"Story {n} begins, and {n} years pass, until part {n}" for n in IDS], "left out"),
    "counter": (random.Random(0).sample(range(1, ROWS + 1), ROWS), "left out: it only numbers"),
    "constant": (cycled("a"), "left out: it is always the same"),
    "constant number": (cycled(0.1), "left out: it is always the same"),
    "empty": (cycled(None), "left out: it is empty"),
    "records": (pl.Series(cycled({"a": 1}, {"a": 2})), "left out: it holds records"),
    "unclear dates": (cycled("01/02/2020", "03/04/2021"), "left out: its days cannot be told"),
}


@pytest.mark.parametrize("case", TAKEN)
def test_how_a_column_is_taken(case):
    cells, how = TAKEN[case]
    encoded = of_column(cells)
    column = encoded.columns[1]
    assert column.is_used != how.startswith("left out")
    assert column.how == how if column.is_used else column.how.startswith(how)
    assert len(encoded.groups) == 1 + column.is_used
    again = applied(encoded, {"other": np.arange(ROWS) % 2, "x": cells, "item": IDS})
    np.testing.assert_array_equal(dense(again), dense(encoded))


def test_whole_numbers_under_the_name_of_an_id_are_categories():
    assert of_column(cycled(4, 90, 17), "studio_id").columns[1].how == "3 categories"
    assert not of_column([n**3 for n in range(ROWS)], "imdbId").columns[1].is_used


GENRES = cycled(["Drama", "War"], ["War"], ["Crime", "Drama"], None)
SPELLINGS = {
    "number": (
        [size * 100 for size in SIZES],
        [f"{size * 100:,.2f}" for size in SIZES],
        [f"{size * 100:.2f}".replace(".", ",") for size in SIZES],
        [f"${size * 100:.2f}" for size in SIZES],
        [f"{size * 100:.0f} min" for size in SIZES],
        [f"{size * 10_000:.0f}%" for size in SIZES],
    ),
    "negative": (
        cycled(-1200.5, -3.25, -80.0, 7.5),
        cycled("(1,200.50)", "(3.25)", "(80)", "7.50"),
        cycled("($1200.50)", "($3.25)", "($80.00)", "$7.50"),
        cycled("1.200,50-", "3,25-", "80,00-", "7,50"),
    ),
    "millions": (
        cycled(573_443, 1_727_548, 12_000),
        cycled("573.443", "1.727.548", "12.000"),
        cycled("573,443", "1,727,548", "12,000"),
    ),
    "label": (cycled("TV", "Film", "TV"), cycled("TV", "Film", "\uff34\uff36")),
    "boolean": (cycled(True, False), cycled("TRUE", "FALSE"), cycled(1, 0), cycled("y", "n")),
    "date": (
        DAYS,
        np.array(DAYS, "datetime64[ns]"),
        *([day.strftime(form) for day in DAYS] for form in ("%F", "%d/%m/%Y", "%b %d, %Y")),
        [day.strftime("%d.%m.%Y") for day in DAYS],
    ),
    "list": (
        GENRES,
        *([cell and mark.join(cell) for cell in GENRES] for mark in ("|", ", ", ";")),
        [cell and str(cell).upper() for cell in GENRES],
    ),
}


@pytest.mark.parametrize("kind", SPELLINGS)
def test_every_spelling_gives_the_same_features(kind):
    plain, *others = SPELLINGS[kind]
    expected = of_column(plain)
    for cells in others:
        encoded = of_column(cells)
        np.testing.assert_allclose(dense(encoded), dense(expected), atol=1e-4)
        later = applied(encoded, {"item": IDS, "X": plain, "other": np.arange(ROWS) % 2})
        np.testing.assert_allclose(dense(later), dense(expected), atol=1e-4)


@pytest.mark.parametrize(("score", "budget"), [("7,5", 1500), ("7.5", 1.5)])
def test_another_column_can_show_the_decimal_mark(score, budget):
    table = {"item": IDS, "budget": cycled("1.500", "1.250"), "score": cycled(score, "8")}
    assert from_json(learnt(table).encoding)[1].high == budget


def test_numbers_are_standardised_whatever_one_wild_value():
    tame, wild = (first_group(of_column([first, *SIZES[1:]]))[:, 0] for first in (50, 1e30))
    assert (tame.mean(), tame.std()) == pytest.approx((0, 1), abs=1e-5)
    assert wild[1:].std() > 0.85
    assert wild[0] < 6


def test_a_curve_is_linear_in_the_features():
    features = first_group(of_column(SIZES))
    curve = np.abs(np.array(SIZES) - 50)
    residuals = curve - features @ np.linalg.lstsq(features, curve, rcond=None)[0]
    assert residuals.std() < 0.2 * curve.std()
    np.testing.assert_allclose(features[:, 1:].sum(axis=1), 1, atol=1e-6)


def test_a_gap_has_a_feature_of_its_own():
    features = first_group(of_column([None, *SIZES[1:]]))
    assert features[0].tolist() == [0] * (features.shape[1] - 1) + [1]
    assert not features[1:, -1].any()


def test_the_order_of_the_rows_and_the_format_change_no_bit():
    cases = ("floats", "markers", "dates", "text", "commas", "places", "names", "yes and no")
    table = pl.DataFrame({"item": IDS} | {case: TAKEN[case][0] for case in cases})
    expected = learnt(table)
    shuffled = table.sample(fraction=1, shuffle=True, seed=1)
    assert learnt(shuffled).encoding == expected.encoding
    for encoded in (learnt(shuffled), learnt(shuffled.write_csv())):
        assert encoded.ids.equals(expected.ids)
        np.testing.assert_array_equal(dense(encoded), dense(expected))


def test_the_width_is_capped_by_dropping_the_rarest(monkeypatch):
    monkeypatch.setattr(choosing, "MOST_FEATURES", 20)
    many = ["top"] * 20 + [f"s{n // 2}" for n in range(100)]
    encoded = learnt({"item": IDS, "studio": many, "kind": cycled("a", "b", "c")})
    assert encoded.groups == [17, 3]
    assert encoded.columns[1].how == "17 categories, 34 rare ones left out"
    assert dense(encoded)[:20, 0].all()


@pytest.fixture(scope="module")
def films():
    dates = [day.strftime("%d/%m/%Y") for day in DAYS]
    names = [f"n{n}" for n in IDS]
    return learnt({"item": IDS, "name": names, "genre": GENRES, "size": SIZES, "day": dates})


def test_a_later_row_is_taken_as_in_the_first_table(films):
    expected = dense(films)[[0]]
    for text in (
        f"Day;size;extra;genre;Item ID\n01/01/2001;{SIZES[0]};1;war|Opera|DRAMA;new\n",
        f'900,x,"War, Drama",{SIZES[0]},2001-01-01\n',
    ):
        np.testing.assert_array_equal(dense(applied(films, text)), expected)
    unclear = applied(
        films, {"item": [1], "genre": ["War"], "size": SIZES[1:2], "day": ["07/02/2001"]}
    )
    np.testing.assert_array_equal(dense(unclear), dense(films)[[1]])


def test_faults_of_a_later_table(films):
    with pytest.raises(gmpl.DataError, match=r"lacks 'size', 'day'.* are 'item', 'genre'; add"):
        applied(films, "item,genre\n1,War\n")
    with pytest.raises(gmpl.DataError, match=r"no column of item ids.*had them in 'item'"):
        applied(films, "genre,size,day\nWar,1,\n")
    with pytest.warns(gmpl.DataWarning, match=r"line 3 .*'big' does not fit 'size'.* a number"):
        later = applied(films, "item,genre,size,day\n2,War,,\n1,War,big,\n")
    np.testing.assert_array_equal(*dense(later))


KINDS = ["a", "a", "b", "b"]


@pytest.mark.parametrize(
    ("table", "entry_ids", "name"),
    [
        ({"id": [1, 2, 3, 4], "movieId": [2, 3, 4, 9]}, [1, 2, 3], "movieId"),
        ({"title": ["1", "x", "y", "z"], "ID": [1, 2, 3, 4]}, [1, 2, 3], "ID"),
        ({"size": [1.5, 2, 3, 4], "ref": ["m1", "m2", "m3", "m4"]}, ["m1", "m2"], "ref"),
        ({"artist_id": [1, 1, 2, 2], "track_id": [1, 2, 3, 4]}, [1, 2], "track_id"),
        ({"item": [7.0, 8.0, 9.0, 1.0]}, ["7", "x"], "item"),
        ({"item": DAYS[:4]}, ["2001-01-01T00:00:00"], "item"),
    ],
)
def test_the_column_of_ids_is_found(table, entry_ids, name):
    columns = learnt(table | {"kind": KINDS}, entry_ids).columns
    assert [column.name for column in columns if column.kind == "id"] == [name]


def test_ids_keep_their_spelling_and_may_be_an_index():
    assert learnt("item,x\n007,a\n7,a\n8,b\n", ["007"]).ids["item"].to_list() == ["007", "7", "8"]
    assert learnt("item,x\n9.0,a\n,\n7.0,a\n8.0,b\n", [7]).ids["item"].to_list() == [7, 8, 9]
    frame = pl.DataFrame({"kind": KINDS}).to_pandas().set_axis([5, 3, 8, 9])
    assert learnt(frame, [3, 5, 8]).ids["item"].to_list() == [3, 5, 8, 9]
    assert learnt("5|F\n3|F\n8|M\n", [3], USERS).ids["user"].to_list() == [3, 5, 8]


def test_numbers_that_may_match_by_chance_are_warned_of():
    with pytest.warns(gmpl.DataWarning, match="took 'column 0' for the item ids"):
        learnt(",ref,kind\n0,x,a\n1,y,a\n2,z,b\n", [0, 1, 2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("item,x\n1,a\n,\n2,a\n1,b\n", r"line 5 \('1,b'\): the item '1' is repeated from line 2 "),
        ("item,x\n1,a\n,a\n", r"line 3 \(',a'\): the item id is missing; give each row"),
        ("item,x\n1,a\n2,a\nNA,b\n", r"line 4 .*the item id is missing"),
        (
            "item,x\nm1,1\nm2,2\n",
            r"no item in common: 'item' has ids such as 'm1', 'm2'.* '1', '2'",
        ),
        ("id,item,x\n1,11,a\n2,12,a\n3,13,b\n", "no item in common: 'item'"),
        ("genre,year\na,1\na,2\nb,3\n", "no column of item ids: its columns are 'genre', 'year'"),
        ("user,x\n1,a\n2,a\n3,b\n", "no column of item ids.*give the table as user_features"),
        ("a_id,b_id,x\n1,2,a\n2,3,a\n3,1,b\n", "any of 'a_id', 'b_id' could hold the item ids"),
        (
            "item,name\n1,a\n2,b\n",
            r"no column to learn from \('name' is left out: it never repeats",
        ),
        ("item\n1\n2\n", r"no column to learn from \(it has only the ids"),
        ("item,x\n", "is empty"),
    ],
)
def test_faults_are_named(text, message, tmp_path):
    (tmp_path / "items.csv").write_text(text, "utf-8")
    with pytest.raises(gmpl.DataError, match=r"items\.csv.*" + message):
        learnt(tmp_path / "items.csv", [1, 2, 3])


def test_a_table_in_memory_is_named_by_its_side():
    with pytest.raises(gmpl.DataError, match=r"the dictionary of user features, row 1 .* row 0"):
        learnt({"user": [1, 1], "x": ["a", "a"]}, side=USERS)


def test_a_damaged_encoding_is_refused_or_harmless():
    cases = ("markers", "dates", "bars", "vectors", "names")
    table = {"item": IDS[:ROWS]} | {case: TAKEN[case][0] for case in cases}
    text = learnt(table).encoding
    for broken in ("", "[]", "null", text[:-9], '{"version":1,"columns":[]}', "[" * 100_000):
        with pytest.raises(gmpl.FormatError, match="damaged"):
            describe(broken)
    with pytest.raises(gmpl.FormatError, match="newer gmpl"):
        describe(text.replace('"version":1', '"version":3'))
    odd = (None, -1, 0.0, 1e-300, 1e99, float("nan"), "\ud800", "(", [], [1.0], ["a", "a"], {})
    small = whole(pl.DataFrame(table).head(3))
    refused = 0
    for at, column in enumerate(json.loads(text)["columns"]):
        for key, value in ((key, value) for key in column for value in odd):
            content = json.loads(text)
            content["columns"][at][key] = value
            try:
                describe(json.dumps(content))
            except gmpl.FormatError:
                refused += 1
                continue
            if key != "name":
                with gmpl._runtime.alerts.muted():
                    dense(apply(json.dumps(content), small, ITEMS))
    assert refused > 300


@pytest.mark.parametrize("name", ["genre_ids", "genreIds", "genre_codes", "genres:token_seq"])
@pytest.mark.parametrize("mark", [",", ", ", ";", " "])
def test_lists_under_the_name_of_ids_are_categories(name, mark):
    encoded = of_column(cycled("1", f"2{mark}11", f"3{mark}12", f"1{mark}12"), name)
    assert encoded.columns[1].how == "5 categories, several to a cell"
    later = applied(encoded, {"item": [7], name: [f"12{mark}1"], "other": [1]})
    np.testing.assert_array_equal(dense(later), dense(encoded)[[7]])


@pytest.mark.parametrize(
    ("name", "cells", "how"),
    [
        ("artistid", cycled(4, 90, 17), "3 categories"),
        ("paid", cycled(4, 90, 17), "a number"),
        ("bids", cycled(4, 90, 17), "a number"),
        ("section_id", cycled("1.1", "1.10", "2.5"), "3 categories"),
        ("year:token", cycled("1990", "1995"), "2 categories"),
        ("year:float", cycled("1990", "1995"), "a number"),
        ("tag_ids", cycled([0, 1], [1, 1]), "2 categories, several to a cell"),
        ("at:float_seq", [f"{size} {-size}" for size in SIZES], "a vector of 2 numbers"),
    ],
)
def test_a_name_can_say_how_to_take_the_cells(name, cells, how):
    assert of_column(cells, name).columns[1].how == how


def test_lists_of_ids_show_no_decimal_mark():
    table = {"item": IDS, "size": cycled("1.500", "1.250"), "tag_ids": cycled("2,11", "3")}
    assert from_json(learnt(table).encoding)[1].high == 1.5


@pytest.mark.parametrize("mark", [";", ",", "/"])
def test_tags_in_a_fixed_order_are_split(mark):
    cells = [mark.join((f"g{n % 3}", f"m{n % 4}", f"t{n % 17}")) for n in IDS]
    assert of_column(cells).columns[1].how == "24 categories, several to a cell"


def test_a_column_that_is_declared_categorical_is_a_category(tmp_path):
    codes = cycled(10, 20, 35)
    digits = pl.DataFrame({"item": IDS, "x": list(map(str, codes))})
    declared = digits.cast({"x": pl.Categorical})
    declared.write_parquet(tmp_path / "parquet")
    declared.write_ipc(tmp_path / "arrow")
    in_pandas = pl.DataFrame({"item": IDS, "x": codes}).to_pandas().astype({"x": "category"})
    for source in (
        declared,
        declared.lazy(),
        declared.to_arrow(),
        digits.cast({"x": pl.Enum(["10", "20", "35"])}),
        tmp_path / "parquet",
        tmp_path / "arrow",
        in_pandas,
        in_pandas.set_index("item"),
        dict(in_pandas),
        pa.Table.from_pandas(in_pandas.set_index("item")),
    ):
        # An index may come first or last, by the version of pandas.
        assert {column.how for column in learnt(source).columns} == {"the ids", "3 categories"}
    assert learnt(digits).columns[1].how == "a number"


@pytest.mark.parametrize("name", ["^b$", "*", ""])
@pytest.mark.parametrize(
    "case", ["markers", "dates", "commas", "printed lists", "vectors", "lists"]
)
def test_no_name_is_taken_for_a_pattern(name, case, tmp_path):
    cells, how = TAKEN[case]
    frame = pl.DataFrame({"item": IDS, "x": cells}).rename({"x": name})
    frame.write_parquet(tmp_path / "parquet")
    frame.write_ndjson(tmp_path / "json")
    sources = [frame, frame.to_pandas(), tmp_path / "parquet", tmp_path / "json"]
    for source in sources + ([] if frame.dtypes[1].is_nested() else [frame.write_csv()]):
        encoded = learnt(source)
        assert encoded.columns[1].how == how
        np.testing.assert_array_equal(dense(applied(encoded, source)), dense(encoded))


@pytest.mark.parametrize("name", ["^b$", "*"])
def test_the_ids_may_have_any_name(name):
    ids = ["m1", "m2", "m3", "m4"]
    encoded = learnt({name: ids, "kind": KINDS}, ids)
    assert applied(encoded, f"{name},kind\nm9,a\nm8,b\n").ids["item"].to_list() == ["m8", "m9"]


def test_of_two_columns_of_ids_the_one_named_as_in_the_entries_is_taken():
    table = {"item_id": [4, 3, 2, 1], "movie_id": [1, 2, 3, 4], "kind": KINDS}
    for entry_column, expected in (("movieId", "movie_id"), ("item_id", "item_id")):
        columns = learnt(table, [1, 2, 3], entry_column=entry_column).columns
        assert [column.name for column in columns if column.kind == "id"] == [expected]
    with pytest.warns(gmpl.DataWarning, match="took 'item_id' .* 'movie_id' may hold them too"):
        learnt(table, [1, 2, 3], entry_column="film")
    assert learnt({"item": [2, 3, 4, 1]} | table, [1, 2, 3]).columns[0].kind == "id"


def test_the_size_of_the_slices_changes_no_bit(monkeypatch):
    table = {"item": IDS.reverse()} | {case: cells for case, (cells, _) in TAKEN.items()}
    expected = learnt(table)
    monkeypatch.setattr(slicing, "_SLICE_MEMBERS", 150)
    encoded = learnt(table)
    assert encoded.encoding == expected.encoding
    np.testing.assert_array_equal(dense(encoded), dense(expected))


@pytest.mark.parametrize(("version", "separator"), [(1, "|"), (2, " ")])
def test_each_version_of_the_encoding_is_written_and_read(version, separator):
    text = (
        f'{{"version":{version},"columns":[{{"name":"item","kind":"id","reason":""}},'
        '{"name":"tag_ids","kind":"categories","gaps":0,"labels":["1","2"],'
        f'"separator":"{separator}","rare":0}}]}}'
    )
    table = {"item": [0, 1, 2], "tag_ids": [f"1{separator}2", "1", "2"]}
    assert learnt(table).encoding == text
    assert dense(apply(text, whole(table), ITEMS)).tolist() == [[1, 1], [1, 0], [0, 1]]
