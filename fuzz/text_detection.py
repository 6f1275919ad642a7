"""Fuzzes the detection and reading of text. docs/contributing.md says how to run it."""

import io
import sys
from pathlib import Path
from typing import Any

import atheris
import numpy as np

# Imported first, so that only gmpl is instrumented.
import polars  # noqa: F401

with atheris.instrument_imports(include=["gmpl"]):
    import gmpl
    from gmpl._ingest import ReadOptions, open_source
    from gmpl._ingest.cells.value_doubts import value_doubts
    from gmpl._ingest.cells.value_stats import ValueStats

# An input's first byte chooses the options, and the rest is the text.
OPTIONS: list[dict[str, Any]] = [
    *[{}] * 6,
    {"layout": "wide"},
    {"layout": "long"},
    {"bad_rows": "skip"},
    {"header": True},
    {"header": False},
    {"skip_rows": 1},
    {"separator": "spaces"},
    {"decimal": ",", "missing": [-1, "x"]},
    {"user": 1, "item": 0, "time": 3},
    {"row_ids": True, "skip_columns": 1},
    {"value": False},
    {"layout": "lists"},
    {"layout": "lists", "row_ids": False},
]
SEEDS = [
    b"user,item,rating,date\nann,1,4,2024-01-31\nbo,2,3.5,2024-02-01 10:00\nbo,1,NA,2024-02-02\n",
    b'Title\n\n"a";"x ""y""";1,5\r\n# 1;2;3\r\n"b";"z\nz";2\r\nTotal;;3,5\r\n',
    b"1::10::4::978300760\n1::20::5::978300761\n2::10::-1::978300762\n",
    b"  1  10 4\n 2\t10 3\n3 11 9999\n",
    b"user,0,1,2,All\n0,1,,3,2\n1,,99,4,4\n2,5,99,,5\nAll,3,99,3.5,3\n",
    b"Sum of r,Column Labels,,,\nRow Labels,7,8,9,Grand Total\na,1,,2,3\nb,,4,,4\n",
    b"Pat A\tShop 2\t$4\tFri Jan 02 09:00:00 -0700 2015\nPat B\tShop 1\t$5\tSat Jan 03 2015\n",
    b"ID,user,movie,liked\n0,0,1,True\n1,0,2,False\n2,1,2,True\n",
    b"user,item\nann,1\nbo,2\nbo,1\n",
    b'user,items\n1,7,8,9\n2\n3,"a b",7\n',
    b"1 10\n1 20\n2 10\n",
    b"1.5,,2,\n,,,\n,3,,4\n1,2,3,4\n",
    b"1:\n7,3,2005-09-06\n8,5,2005-05-13\n2:\n7,4,2005-10-19\n",
    b"%%MatrixMarket matrix coordinate real symmetric\n% c\n3 3 2\n1 1 4\n3 2 -1.5\n",
    b"%%MatrixMarket matrix array real general\n2 2\n1\n2\n3\n4\n",
    b'{"user": 1, "item": "a", "rating": 3}\n{"user": 2, "item": "b", "rating": 4.5}\n',
    "user\titem\trating\nZo\u00eb\t1\t2\n".encode("utf-16"),
]
# Damage to these is rightly reported in the words of the library that unpacks them.
PACKED = (
    *(b"PK", b"PAR1", b"ARROW1", b"\xff\xff\xff\xff", b"\x93NUMPY", b"\x1f\x8b", b"BZh"),
    *(b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"\x04\x22\x4d\x18"),
)


def read_all(text: bytes, options: ReadOptions, need_value: bool) -> None:
    source = open_source(io.BytesIO(text), options, need_value=need_value)
    stats = ValueStats()
    for batch in source.batches(1 << 20):
        assert not any(column.null_count() for column in batch), "an entry has a gap"
        if "value" in batch.columns:
            assert np.isfinite(batch["value"].to_numpy()).all(), "a value is not finite"
            stats.add(batch)
    value_doubts(stats, source, options, is_full=False)


def check(data: bytes) -> None:
    if len(data) < 2 or data[1:].startswith(PACKED):
        return
    options = ReadOptions(**OPTIONS[data[0] % len(OPTIONS)])
    try:
        read_all(data[1:], options, need_value=data[0] < 192)
    except gmpl.Error as error:
        # An error with a cause is some other exception, dressed up as a damaged file.
        if error.__cause__ is not None:
            raise
        assert "\n" not in str(error), "a message has several lines"


def main() -> None:
    for corpus in [Path(name) for name in sys.argv[1:] if not name.startswith("-")][:1]:
        if not corpus.is_file():
            corpus.mkdir(parents=True, exist_ok=True)
            for number, seed in enumerate(SEEDS):
                (corpus / f"seed-{number}").write_bytes(b"\0" + seed)
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
