"""Tables whose form, names or spelling could lead detection astray."""

import io
from datetime import datetime, timezone
from pathlib import Path

import gmpl
import pandas as pd
import polars as pl
import pytest
from gmpl._ingest import ReadOptions, open_source
from reading_support import as_text, entries, read_with_warnings, refusal, warned_entries, write

CASES = Path(__file__).parent / "cases"
FORMS = ["csv", "tsv", "parquet", "json", "xlsx", "pandas"]


def case_as(form, name, folder):
    frame, path = pd.read_csv(CASES / name), folder / f"case.{form}"
    if form == "csv":
        return CASES / name
    if form == "pandas":
        return frame
    writers = {
        "tsv": lambda: frame.to_csv(path, sep="\t", index=False),
        "parquet": lambda: frame.to_parquet(path, index=False),
        "json": lambda: frame.to_json(path, orient="records", lines=True),
        "xlsx": lambda: frame.to_excel(path, index=False),
    }
    writers[form]()
    return path


def shape(data):
    return len(data), data.n_users, data.n_items


def pairs(source):
    return pl.concat(open_source(source, ReadOptions(), need_value=False).batches(1 << 20)).rows()


@pytest.mark.parametrize("form", FORMS)
def test_pandas_margins_are_left_out(tmp_path, form):
    data, warned = read_with_warnings(case_as(form, "margins.csv", tmp_path))
    assert shape(data) == (61, 12, 12)
    assert ["'All' as a total" in text for text in warned] == [True, True]


def test_the_margins_of_a_pivot_table_in_memory():
    rows = [(user, item, 1.0 + user * item % 5) for user in range(6) for item in range(5)]
    frame = pd.DataFrame(rows, columns=["user", "item", "rating"])
    pivot = frame.pivot_table(index="user", columns="item", values="rating", margins=True)
    assert read_with_warnings(pivot)[0].to_polars().rows() == rows


def test_margins_that_are_sums(tmp_path):
    rows = [(user, item, 1.0 + user * item % 5) for user in range(9) for item in range(5)]
    frame = pd.DataFrame(rows, columns=["who", "what", "n"])
    pivot = frame.pivot_table(index="who", columns="what", values="n", aggfunc="sum", margins=True)
    assert read_with_warnings(write(tmp_path, pivot.to_csv()))[0].to_polars().rows() == rows


def test_only_the_last_row_can_be_a_margin(tmp_path):
    text = "user,A,B,C\nann,1,2,3\nAll,1,2,3\nbo,1,2,3\n"
    assert len(entries(write(tmp_path, text))) == 9
    assert len(entries(write(tmp_path, "user,item,rating\nann,x,1\nAll,x,2\n"))) == 2


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text,
        lambda text: "year,(All)" + "," * 12 + "\n" + "," * 13 + "\n" + text,
        lambda text: text.replace("Row Labels", "taster").replace("Grand Total", "Total Result"),
        lambda text: text.replace(",", ";").replace(".", ","),
    ],
    ids=["excel", "filtered", "libreoffice", "semicolons"],
)
def test_a_spreadsheet_pivot_table(tmp_path, change):
    text = change((CASES / "spreadsheet-pivot.csv").read_text("utf-8"))
    data, warned = read_with_warnings(write(tmp_path, text))
    assert shape(data) == (61, 12, 12)
    assert data.to_polars().row(0) == (1, 103, 8.0)
    assert ["as a total" in text for text in warned] == [True, True]


def test_a_narrow_pivot_table(tmp_path):
    text = "Sum of n,Column Labels,,\nRow Labels,7,8,Grand Total\n1,2,3,5\n2,4,50,54\n"
    expected = [(1, 7, 2.0), (1, 8, 3.0), (2, 7, 4.0), (2, 8, 50.0)]
    assert warned_entries(write(tmp_path, text), "as a total") == expected


@pytest.mark.parametrize("form", FORMS)
def test_true_and_false_are_1_and_0(tmp_path, form):
    expected = pl.read_csv(CASES / "true-false.csv").sort("user", "item").rows()
    assert entries(case_as(form, "true-false.csv", tmp_path)) == expected


@pytest.mark.parametrize("header", ["", "who,what,seen\n"])
@pytest.mark.parametrize(("yes", "no"), [("TRUE", "FALSE"), ("Yes", "no"), ("t", "f"), ("Y", "N")])
def test_other_words_for_true_and_false(tmp_path, header, yes, no):
    text = f"{header}ann,x,{yes}\nbo,z,{no}\ncy,w,{yes}\n"
    assert entries(write(tmp_path, text)) == [("ann", "x", 1), ("bo", "z", 0), ("cy", "w", 1)]


@pytest.mark.parametrize("word", ["no", "False", "F"])
def test_such_a_word_among_ratings_is_a_bad_row(tmp_path, word):
    assert "is not a number" in refusal(write(tmp_path, f"1,1,4\n1,2,5\n2,1,{word}\n"))


def test_weekday_dates_are_times():
    frame = gmpl.read(CASES / "weekday-dates.json", time="date_added").to_polars(time=True)
    assert frame.height == 72
    assert frame["time"][0] == datetime(2015, 1, 2, 16, tzinfo=timezone.utc).timestamp() * 1e6


@pytest.mark.parametrize(
    "text",
    [
        "Thu Oct 01 09:00:00 -0700 2015",
        "Thu Oct  1 16:00:00 2015",
        "Thu Oct  1 16:00:00 UTC 2015",
        "Thu, 01 Oct 2015 16:00:00 GMT",
        "Thu, 1 Oct 2015 18:00:00 +0200",
        "Thu Oct 01 2015 09:00:00 GMT-0700 (Pacific Daylight Time)",
        "Thursday, October 1, 2015 4:00 PM",
        "October 1, 2015 at 4:00 PM",
        "01-OCT-2015 16:00",
    ],
)
def test_spellings_of_one_moment(tmp_path, text):
    frame = gmpl.read(write(tmp_path, f"1\t1\t4\t{text}\n2\t1\t3\t{text}\n")).to_polars(time=True)
    assert frame["time"][0] == datetime(2015, 10, 1, 16, tzinfo=timezone.utc).timestamp() * 1e6


def test_names_with_spaces_and_prices():
    rows = entries(CASES / "names-and-prices.tsv")
    assert (len(rows), rows[0]) == (72, ("Pat A", "Shop 2", 4.0))


@pytest.mark.parametrize("separator", ["\t", ";", "|"])
def test_names_are_not_split_to_find_a_number(tmp_path, separator):
    rows = [("Pat A", "Shop 2", "good"), ("Pat B", "Shop 3", "bad")]
    assert len(warned_entries(write(tmp_path, as_text(rows, separator)), "'good'")) == 2
    assert pairs(write(tmp_path, as_text(rows, separator))) == [row[:2] for row in rows]


@pytest.mark.parametrize(
    "prices", [("$1,234.50", "-$2"), ("1.234,50 €", "-2 €"), ("£ 1234.5", "£-2")]
)
def test_a_currency_sign_is_dropped(tmp_path, prices):
    text = f"a\tx\t{prices[0]}\nb\tx\t{prices[1]}\n"
    assert entries(write(tmp_path, text)) == [("a", "x", 1234.5), ("b", "x", -2.0)]


def test_two_currencies_are_not_mixed(tmp_path):
    assert "another currency" in refusal(write(tmp_path, "a,x,$4\nb,x,€4\n"))


@pytest.mark.parametrize("form", FORMS)
def test_an_item_that_is_named_like_a_role(tmp_path, form):
    assert shape(gmpl.read(case_as(form, "drinks.csv", tmp_path))) == (100, 20, 5)


def test_two_items_of_which_one_is_named_like_a_role_are_a_question():
    frame = pd.read_csv(CASES / "drinks.csv")[["respondent", "tea", "beer"]]
    assert "--layout wide" in refusal(frame)
    assert len(entries(frame, layout="wide")) == 40


def test_items_that_are_named_like_two_roles_are_a_question(tmp_path):
    path = write(tmp_path, (CASES / "drinks.csv").read_text("utf-8").replace("milk", "overall"))
    assert "--layout wide" in refusal(path)
    assert len(entries(path, layout="wide")) == 100


@pytest.mark.parametrize("form", FORMS)
def test_ids_behind_a_prefix(tmp_path, form):
    data = gmpl.read(case_as(form, "reviews.csv", tmp_path))
    assert shape(data) == (72, 12, 8)
    assert "user = 'review_profilename', item = 'beer_beerid'" in data.info.summary


def test_a_guess_that_would_merge_most_rows_is_a_question(tmp_path):
    text = (CASES / "reviews.csv").read_text("utf-8").replace("review_profilename", "taster")
    path = write(tmp_path, text)
    assert "not with 'taster'; choose with user=" in refusal(path)
    assert len(entries(path, user="taster")) == 72


@pytest.mark.parametrize("form", FORMS)
def test_a_row_counter_is_no_value(tmp_path, form):
    source = case_as(form, "row-counter.csv", tmp_path)
    assert entries(source)[:2] == [(0, 1, 1.0), (0, 2, 1.0)]
    assert entries(source, value="ID")[:2] == [(0, 1, 0.0), (0, 2, 1.0)]
    assert len(pairs(source)) == 72


@pytest.mark.parametrize("header", [",user,movie", "line,user,movie", "id,guest,dish"])
def test_other_row_counters(tmp_path, header):
    text = (CASES / "row-counter.csv").read_text("utf-8").replace("ID,user,movie", header)
    data, warned = read_with_warnings(write(tmp_path, text))
    assert data.to_polars().rows() == entries(CASES / "row-counter.csv")
    assert len(warned) == ("user" not in header)


def test_a_row_counter_without_a_name_is_a_doubt(tmp_path):
    path = write(tmp_path, (CASES / "row-counter.csv").read_text("utf-8").partition("\n")[2])
    assert warned_entries(path, "pairs and no values") == entries(path, user=0)


def test_stray_quotes_that_join_rows_are_located():
    assert len(warned_entries(CASES / "stray-quotes.csv", "line 14 ('u1,\"Weird Al,3')")) == 55


def test_stray_quotes_in_a_remark_deep_in_a_file(tmp_path, small_batches):
    rows = [[row // 50, row % 50, 3, "fine"] for row in range(40_000)]
    rows[20_000][3], rows[20_009][3] = '"so so', 'a 12"'
    path = write(tmp_path, "user,item,rating,remark\n" + as_text(rows))
    assert len(warned_entries(path, "line 20,002")) == 39_991


def test_quotes_inside_fields_join_nothing(tmp_path, small_batches):
    rows = [[row // 50, f"m{row % 50}", 3] for row in range(40_000)]
    rows[20_000][1], rows[20_009][1] = 'a 7" single', 'a 12" single'
    assert len(entries(write(tmp_path, as_text(rows)))) == 40_000


@pytest.mark.parametrize("count", [20, 30_000])
@pytest.mark.parametrize("separator", [",", "\t"])
def test_rows_behind_a_comment_sign_are_counted(tmp_path, count, separator, small_batches):
    rows = [[f"u{row // 5}", row % 5, 3] for row in range(count)]
    rows[0][0] = rows[count // 2][0] = "# 1 fan"
    text = as_text([["user", "item", "rating"], *rows], separator)
    path = write(tmp_path, text + "# exported on 1 May\n")
    assert (
        len(warned_entries(path, "2 rows with a comment sign in front, such as line 2"))
        == count - 2
    )
    quoted = text.replace("# 1 fan", '"# 1 fan"', 1).replace(
        "# 1 fan" + separator, '"# 2"' + separator
    )
    assert len(entries(write(tmp_path, quoted))) == count


@pytest.mark.parametrize("header", ["Guest_ID,Dish_identifier,Response_ID", "who,what,key"])
def test_a_list_of_pairs_has_a_header(tmp_path, header):
    body = (CASES / "header-pairs.csv").read_text("utf-8").partition("\n")[2]
    expected = [("G0", "Dish 0"), ("G1", "Dish 1"), ("G2", "Dish 2")]
    assert pairs(write(tmp_path, f"{header}\n{body}")) == expected
    assert pairs(write(tmp_path, body)) == expected


def test_pairs_of_words(tmp_path):
    expected = [("ann", "soup"), ("bo", "tea")]
    assert pairs(write(tmp_path, as_text(expected))) == expected
    assert pairs(write(tmp_path, "guest_name,dish_name\n" + as_text(expected))) == expected


def test_a_title_does_not_make_a_long_line_be_read_in_tiny_steps(monkeypatch):
    sizes = []
    fetch = gmpl._ingest.text.lines.Lines._fetch
    monkeypatch.setattr(
        gmpl._ingest.text.lines.Lines,
        "_fetch",
        lambda self, size: sizes.append(size) or fetch(self, size),
    )
    names = ",".join(f"a rather long name {item}" for item in range(20_000))
    text = f"Hi\nuser,{names}\nann{',1' * 20_000}\nbo{',2' * 20_000}\n"
    assert len(entries(io.BytesIO(text.encode()))) == 40_000
    assert min(filter(None, sizes)) >= 1 << 16


@pytest.mark.parametrize("cell", ["a\nb", "\x1b[2Jb"])
def test_advice_that_quotes_a_cell_is_one_printable_line(tmp_path, cell):
    assert refusal(write(tmp_path, f'1,1,4\n1,2,5\n2,1,"{cell}"\n')).isprintable()
