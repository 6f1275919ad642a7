"""The same ratings give the same entries, whatever form they are in."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from decimal import Decimal

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.sparse
from reading_support import as_text, entries, ratings, read_with_warnings, write

NAMES = ["user", "item", "rating"]


def csv(rows):
    return as_text([NAMES, *rows]).encode()


def frame(rows):
    return pl.DataFrame(rows, schema=NAMES, orient="row")


def pandas(rows):
    return pd.DataFrame(rows, columns=NAMES)


def pivot(rows):
    return pandas(rows).pivot(index="user", columns="item", values="rating")


def sparse(rows):
    users, items, values = zip(*rows, strict=True)
    return scipy.sparse.coo_array((values, (users, items)))


def dense(rows):
    return pivot(rows).to_numpy()


def records(rows):
    return [dict(zip(NAMES, row, strict=True)) for row in rows]


def saved(name, save):
    def make(rows, folder):
        save(rows, folder / name)
        return folder / name

    return make


def written(content):
    return lambda rows, folder: write(folder, content(rows), "no suffix")


def in_memory(make):
    return lambda rows, folder: make(rows)


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def netflix(rows):
    return "".join(
        f"{item}:\n" + as_text((u, v, "2005-01-02") for u, i, v in rows if i == item)
        for item in range(14)
    )


def workbook(table, path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Data")
    sheet.append([])
    for row in table:
        sheet.append([None, *row])
    book.save(path)


def wide_rows(rows):
    table = pivot(rows).astype(object)
    return [["user", *table.columns], *table.where(table.notna(), None).itertuples()]


def parts(rows, folder, header=True):
    for number, start in enumerate(range(0, len(rows), 16)):
        part = rows[start : start + 16]
        write(folder, csv(part) if header or not number else as_text(part), f"part-{number}.csv")
    write(folder, "", "part-99.csv")
    write(folder, "", "_SUCCESS")
    return folder


def retyped(dtype):
    return in_memory(lambda rows: frame(rows).cast({"user": dtype, "item": dtype}))


def partitioned(rows, path):
    pq.write_to_dataset(frame(rows).to_arrow(), path, partition_cols=["item"])


FORMS = {
    "gzip": written(lambda rows: gzip.compress(csv(rows))),
    "bzip2": written(lambda rows: bz2.compress(csv(rows))),
    "xz": written(lambda rows: lzma.compress(csv(rows))),
    "zstd": written(lambda rows: pa.compress(csv(rows), "zstd", asbytes=True)),
    "zip": written(lambda rows: zipped({"a/b.csv": csv(rows), "README": "x", "__MACOSX/b": "x"})),
    "zip of parts": written(lambda rows: zipped({"1": csv(rows[:9]), "2": csv(rows[9:])})),
    "netflix": written(netflix),
    "json lines": written(lambda rows: "\n".join(map(json.dumps, records(rows)))),
    "json array": written(lambda rows: json.dumps(records(rows), indent=1)),
    "wide csv": saved("a.csv", lambda rows, path: pivot(rows).to_csv(path)),
    "pandas csv": saved("a.csv", lambda rows, path: pandas(rows).to_csv(path)),
    "workbook": saved("a.xlsx", lambda rows, path: workbook([NAMES, *rows], path)),
    "wide workbook": saved("a.xlsx", lambda rows, path: workbook(wide_rows(rows), path)),
    "parquet": saved("a", lambda rows, path: frame(rows).write_parquet(path, row_group_size=50)),
    "wide parquet": saved("a", lambda rows, path: pivot(rows).rename(columns=str).to_parquet(path)),
    "partitioned parquet": saved("a", partitioned),
    "ipc": saved("a", lambda rows, path: frame(rows).write_ipc(path)),
    "packed ipc": saved("a", lambda rows, path: frame(rows).write_ipc(path, compression="zstd")),
    "ipc stream": saved("a", lambda rows, path: frame(rows).write_ipc_stream(path)),
    "npy": saved("a.npy", lambda rows, path: np.save(path, np.ascontiguousarray(dense(rows)))),
    "npy by columns": saved(
        "a.npy", lambda rows, path: np.save(path, np.asfortranarray(dense(rows), ">f4"))
    ),
    "npz of columns": saved("a.npz", lambda rows, path: np.savez(path, **pandas(rows))),
    **{
        f"npz {kind}": saved(
            "a.npz",
            lambda rows, path, kind=kind: scipy.sparse.save_npz(path, sparse(rows).asformat(kind)),
        )
        for kind in ("coo", "csr", "csc")
    },
    "folder": parts,
    "folder with one header": lambda rows, folder: parts(rows, folder, header=False),
    "pattern": lambda rows, folder: str(parts(rows, folder) / "part-*.csv"),
    "list of files": lambda rows, folder: sorted(parts(rows, folder).glob("*.csv")),
    "bytes stream": in_memory(lambda rows: io.BytesIO(csv(rows))),
    "text stream": in_memory(lambda rows: io.StringIO(csv(rows).decode())),
    "polars": in_memory(frame),
    "lazy polars": in_memory(lambda rows: frame(rows).lazy().filter(pl.col("user") >= 0)),
    "pandas": in_memory(pandas),
    "shuffled pandas": in_memory(lambda rows: pandas(rows).sample(frac=1, random_state=0)),
    "indexed pandas": in_memory(lambda rows: pandas(rows).set_index(["user", "item"])),
    "nullable pandas": in_memory(lambda rows: pandas(rows).convert_dtypes()),
    "categorical pandas": in_memory(lambda rows: pandas(rows).astype("category")),
    "object pandas": in_memory(lambda rows: pandas(rows).astype(object)),
    "pandas pivot": in_memory(pivot),
    "transposed pivot": in_memory(lambda rows: pivot(rows).T),
    "stacked pivot": in_memory(lambda rows: pivot(rows).stack().dropna()),
    "pyarrow": in_memory(lambda rows: frame(rows).to_arrow()),
    "pyarrow reader": in_memory(lambda rows: frame(rows).to_arrow().to_reader(7)),
    "pyarrow dataset": in_memory(lambda rows: pyarrow.dataset.dataset(frame(rows).to_arrow())),
    "duckdb": in_memory(lambda rows: duckdb.connect().from_arrow(frame(rows).to_arrow())),
    "float ids": retyped(pl.Float64),
    "small ids": retyped(pl.UInt8),
    "decimal ids": retyped(pl.Decimal(38, 2)),
    "decimal values": in_memory(lambda rows: [(u, i, Decimal(v)) for u, i, v in rows]),
    **{
        f"scipy {kind}": in_memory(lambda rows, kind=kind: sparse(rows).asformat(kind))
        for kind in ("coo", "csr", "csc", "lil")
    },
    "numpy": in_memory(dense),
    "masked numpy": in_memory(
        lambda rows: np.ma.masked_equal(np.nan_to_num(dense(rows), nan=7), 7)
    ),
    "record array": in_memory(lambda rows: pandas(rows).to_records(index=False)),
    "three arrays": in_memory(lambda rows: tuple(map(np.array, zip(*rows, strict=True)))),
    "three lists": in_memory(lambda rows: list(map(list, zip(*rows, strict=True)))),
    "dictionary": in_memory(lambda rows: frame(rows).to_dict(as_series=False)),
    "rows": in_memory(list),
    "generator": in_memory(iter),
    "records": in_memory(records),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_entries(tmp_path, name):
    for seed in range(2):
        rows = ratings(seed)
        folder = tmp_path / str(seed)
        folder.mkdir()
        assert entries(FORMS[name](rows, folder)) == rows


@pytest.mark.parametrize(
    "name", ["zstd", "json lines", "json array", "ipc", "npy", "npz csc", "lazy polars", "pandas"]
)
def test_a_form_over_many_batches(tmp_path, name, small_batches):
    rows = ratings(0, users=2500)
    assert entries(FORMS[name](rows, tmp_path)) == rows


def test_netflix_blocks_span_chunks(tmp_path, small_batches):
    rows = ratings(0, users=5000)
    assert entries(write(tmp_path, netflix(rows))) == rows


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize("listed", ["coordinate", "array"])
def test_matrix_market_counts_from_one(tmp_path, symmetry, listed):
    matrix = np.random.default_rng(0).integers(1, 9, (7, 5 if symmetry == "general" else 7)) / 2
    if symmetry != "general":
        lower = np.tril(matrix, -1)
        matrix = lower - lower.T if symmetry == "skew-symmetric" else lower + lower.T + np.eye(7)
    path = tmp_path / "a.mtx"
    stored = matrix if listed == "array" else scipy.sparse.coo_array(matrix)
    scipy.io.mmwrite(path, stored, symmetry=symmetry, comment="a comment")
    data, warned = read_with_warnings(path)
    assert data.to_polars().rows() == [(r + 1, c + 1, matrix[r, c]) for r, c in np.argwhere(matrix)]
    assert len(warned) == (symmetry == "symmetric")
