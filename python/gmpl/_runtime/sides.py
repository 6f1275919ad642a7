"""Ids on their way to Rust, and back in the type that they came in."""

import polars as pl

from gmpl import _core

USERS, ITEMS = 0, 1
ROLES = ("user", "item")
# A batch is a column that is in the core already.
IdColumn = pl.Series | _core.Batch
_DTYPES = {"int64": pl.Int64, "uint64": pl.UInt64, "int128": pl.Int128, "text": pl.String}


def id_series(batch: _core.Batch, id_type: str, name: str) -> pl.Series:
    return typed(pl.DataFrame(batch).to_series(), id_type).alias(name)


def typed(ids: pl.Series, id_type: str) -> pl.Series:
    return ids.cast(_DTYPES[id_type])


def for_core(ids: IdColumn) -> pl.DataFrame | _core.Batch:
    """Rust takes 64-bit signed integers, and any other id by its spelling."""
    if isinstance(ids, _core.Batch):
        return ids
    if ids.dtype not in (pl.Int64, pl.String):
        ids = ids.cast(pl.Int64 if ids.dtype == pl.Int32 else pl.String)
    return (ids if ids.n_chunks() == 1 else ids.rechunk()).to_frame()


def in_type(ids: pl.Series, id_type: str) -> pl.Series:
    """A caller's ids in this type if it holds every one as it is spelled, else as text."""
    if ids.dtype == _DTYPES[id_type]:
        return ids
    cast = ids.cast(_DTYPES[id_type], strict=False)
    is_respelled = ids.dtype == pl.String and not cast.cast(pl.String).equals(ids)
    return ids.cast(pl.String) if cast.null_count() or is_respelled else cast
