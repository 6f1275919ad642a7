"""The public sets: reading their files, and splitting them."""

import hashlib
import io
import os
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

FOLDER = Path(os.environ.get("GMPL_DATA") or Path(__file__).resolve().parents[3] / "shared/data")
WSDREAM_ENTRIES = 491_360


class SetError(Exception):
    """A set's file is not the one that the published figures were measured on."""


class MissingSetError(SetError):
    """The folder has no file of a set."""


class Parts(NamedTuple):
    train: pl.DataFrame
    validation: pl.DataFrame
    test: pl.DataFrame

    @classmethod
    def of(cls, entries: pl.DataFrame) -> "Parts":
        return cls(*(entries.filter(part=part).drop("part") for part in cls._fields))

    @property
    def known(self) -> pl.DataFrame:
        return pl.concat([self.train, self.validation])


def find(folder: Path, *names: str) -> Path:
    """The first of the files that exists."""
    for name in names:
        if (folder / name).is_file():
            return folder / name
    raise MissingSetError(f"{folder} has no {' or '.join(names)}")


def read_lines(path: Path, separator: str, skip_lines: int = 0) -> pl.DataFrame:
    """Ids stay text, and so are numbered in the order of text."""
    # Unpacks the file if its name ends in .gz or .bz2.
    with pa.input_stream(path) as file:
        lines = pl.Series(file.read().decode().splitlines()[skip_lines:])
    fields = lines.str.strip_chars().str.split(separator)
    fields = fields.filter(fields.list.len() >= 3).list
    return pl.DataFrame(
        {"user": fields.get(0), "item": fields.get(1), "value": fields.get(2).cast(pl.Float64)}
    )


def known_cells(matrix: np.ndarray) -> pl.DataFrame:
    users, items = np.nonzero(~np.isnan(matrix))
    return pl.DataFrame({"user": users, "item": items, "value": matrix[users, items]})


def read_jester(path: Path) -> pl.DataFrame:
    """Each row has a count, and then ratings from -10 to 10, or 99 for none."""
    with zipfile.ZipFile(path) as archive:
        name = archive.namelist()[0]
        content = archive.read(name)
    if name.endswith(".xls"):
        try:
            import xlrd
        except ImportError:
            raise SetError(f"{path} holds an old Excel workbook: pip install xlrd") from None
        sheet = xlrd.open_workbook(file_contents=content).sheet_by_index(0)
        table = np.array([sheet.row_values(row) for row in range(sheet.nrows)], float)
    else:
        table = np.loadtxt(io.BytesIO(content), delimiter=",")
    ratings = table[:, 1:].round(2)
    return known_cells(np.where(ratings == 99, np.nan, (ratings + 10) / 4))


def read_wsdream(path: Path) -> pl.DataFrame:
    """One time slice: as a wide table, or the slice of the whole set that has as many entries."""
    if path.suffix == ".tsv":
        table = pl.read_csv(path, separator="\t", infer_schema=False)
        return known_cells(table[:, 1:].cast(pl.Float64).to_numpy())
    calls = np.loadtxt(path, dtype="i4,i4,i4,f8")
    calls = pl.from_numpy(calls, schema=["user", "item", "slice", "value"])
    calls = calls.filter(pl.col("value") >= 0)
    chosen = calls.filter(pl.len().over("slice") == WSDREAM_ENTRIES)
    if chosen.is_empty():
        raise SetError(f"no time slice of {path} has {WSDREAM_ENTRIES:,} entries")
    return chosen.filter(slice=pl.col("slice").min()).drop("slice").sort("user", "item")


@dataclass(frozen=True)
class Original:
    files: tuple[str, ...]
    """The first that exists is read."""
    read: Callable[[Path], pl.DataFrame]
    digest: str
    """Of the split that the published figures were measured on."""


ORIGINALS = {
    "jester": Original(("jester-data-1.zip",), read_jester, "f3fe0c3e6f0cc3ef"),
    "movielens-small": Original(
        ("movielens-small.csv", "ratings_small.csv"),
        partial(read_lines, separator=",", skip_lines=1),
        "e4d1cb0e167cf0b8",
    ),
    "movietweetings": Original(
        ("movietweetings-100k.dat", "ratings.dat"),
        partial(read_lines, separator="::"),
        "cb77556237baa637",
    ),
    "filmtrust": Original(
        ("filmtrust.txt", "ratings.txt"), partial(read_lines, separator=" "), "cd727848a10a944d"
    ),
    "epinions": Original(
        ("epinions.txt.gz", "ratings_data.txt", "ratings_data.txt.bz2"),
        partial(read_lines, separator=" "),
        "79cf560a84da57b4",
    ),
    "wsdream": Original(("wsdream-rt.tsv", "rtdata.txt"), read_wsdream, "9647804e41223d5f"),
}


def original_entries(name: str, folder: Path = FOLDER) -> pl.DataFrame:
    """One of `ORIGINALS`, in its file's order and with its file's ids."""
    if name not in ORIGINALS:
        raise SetError(f"{name} is none of {', '.join(ORIGINALS)}")
    path = find(folder, *ORIGINALS[name].files)
    try:
        return ORIGINALS[name].read(path)
    except (OSError, ValueError, zipfile.BadZipFile, pl.exceptions.PolarsError) as error:
        raise SetError(f"cannot read {path}: {error}") from error


def numbered(entries: pl.DataFrame) -> pl.DataFrame:
    """With each side's ids numbered from 0, as most peers need them."""
    ids = pl.col("user", "item").rank("dense").cast(pl.Int32) - 1
    return entries.with_columns(ids, pl.col("value").cast(pl.Float32))


def with_parts(entries: pl.DataFrame, tenths: np.ndarray) -> pl.DataFrame:
    """Seven tenths are to train on, one is for validation and two are for the test."""
    parts = pl.Series(["train"] * 7 + ["validation"] + ["test"] * 2, dtype=pl.Enum(Parts._fields))
    return entries.with_columns(part=parts.gather(tenths))


def reference_split(name: str, folder: Path = FOLDER) -> pl.DataFrame:
    distinct = original_entries(name, folder).unique(
        ["user", "item"], keep="last", maintain_order=True
    )
    entries = numbered(distinct)[np.random.default_rng(0).permutation(len(distinct))]
    content = b"".join(column.to_numpy().tobytes() for column in entries)
    if not hashlib.sha256(content).hexdigest().startswith(ORIGINALS[name].digest):
        raise SetError(
            f"the {len(entries):,} entries of {name} in {folder} do not give the published split"
        )
    cuts = np.arange(11) * len(entries) // 10
    return with_parts(entries, np.repeat(np.arange(10), np.diff(cuts)))


def split_entries(name: str, folder: Path = FOLDER) -> pl.DataFrame:
    """Any set's entries, with the column `part`."""
    if name in ORIGINALS:
        return reference_split(name, folder)
    if name == "wsdream-slots":
        table = pl.read_parquet(find(folder, f"{name}.parquet"))
        entries = numbered(table.select(user=pl.nth(0), item=pl.nth(1), value=pl.nth(2)))
        return with_parts(entries, np.random.default_rng(0).integers(10, size=len(entries)))
    return pl.read_parquet(find(folder, f"splits/{name}.parquet"))


def events(name: str, folder: Path = FOLDER) -> pl.DataFrame:
    """A log's `user` and `item`, and its `time` and `part` if it has them."""
    if name == "movietweetings":
        path = find(folder, *ORIGINALS[name].files)
        fields = pl.Series(path.read_text().splitlines()).str.split("::").list
        columns = {"user": fields.get(0), "item": fields.get(1), "time": fields.get(3)}
        return pl.DataFrame(columns).cast(pl.Int64)
    table = pl.read_parquet(find(folder, f"logs/{name}.parquet", f"splits/{name}.parquet"))
    return table.select(pl.selectors.by_name("user", "item", "time", "part", require_all=False))
