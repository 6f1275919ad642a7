"""Ids on their way back from Rust, in the type that they came in."""

import polars as pl

from gmpl import _core

USERS, ITEMS = 0, 1
_DTYPES = {"int64": pl.Int64, "uint64": pl.UInt64, "int128": pl.Int128, "text": pl.String}


def id_series(batch: _core.Batch, id_type: str, name: str) -> pl.Series:
    return pl.DataFrame(batch).to_series().cast(_DTYPES[id_type]).alias(name)
