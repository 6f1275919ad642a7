"""polars reading a whole file into memory: the yardstick for building a store."""

import time
from pathlib import Path

import polars as pl


def read(file: Path, threads: int) -> float:
    began = time.perf_counter()
    (pl.read_csv if file.suffix == ".csv" else pl.read_parquet)(file)
    return time.perf_counter() - began
