"""polars reading a whole file into memory: the yardstick for building a store."""

import time
from collections.abc import Callable
from functools import partial

import polars as pl
from entries import Fields, serve


def read(reader: Callable[[str], pl.DataFrame], request: Fields) -> Fields:
    began = time.perf_counter()
    frame = reader(request["file"])
    return {"seconds": time.perf_counter() - began, "entries": len(frame)}


if __name__ == "__main__":
    serve(parquet=partial(read, pl.read_parquet), csv=partial(read, pl.read_csv))
