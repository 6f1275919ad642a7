"""Generated data."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.parquet as pq
from gmpl._experiment.synthetic import Synthetic

from benches.data.public import with_parts

# Users, items and entries.
SHAPES = {
    "movielens-10m": (69_878, 10_677, 10_000_054),
    "flixster": (147_612, 48_794, 8_196_077),
    "slow-spectrum": (80_000, 15_000, 13_000_000),
    "heavy-tails": (80_000, 15_000, 13_000_000),
    "netflix": (480_189, 17_770, 100_000_000),
}
NOISE_DEVIATION = 0.5
_SPECTRUM_FACTORS = 100
_DEGREES_OF_FREEDOM = 3
_TILE = 1_000_000
_TASTES = 100
_TENSOR_RANK = 3
_TENSOR_DENSITY = 0.1


def label(name: str) -> str:
    return f"synthetic {name}" if name in SHAPES else name


def _slow_spectrum(shape: tuple[int, int, int]) -> Iterator[pl.DataFrame]:
    """Ratings from 1 to 5. Factor k's variance is as 1 / k, so rank 20 misses 30% of the total."""
    generator = np.random.default_rng(1)
    variances = 1 / np.arange(1, _SPECTRUM_FACTORS + 1)
    strengths = 0.8 * np.sqrt(variances / variances.sum())
    users, items = (
        generator.standard_normal((count, _SPECTRUM_FACTORS), np.float32) for count in shape[:2]
    )
    items *= strengths
    user_biases, item_biases = (generator.normal(0, 0.4, count) for count in shape[:2])
    # Only the pairs are kept. Small batches keep their gathered factors in the cache.
    for batch in Synthetic(*shape, rank=1).batches(1 << 15):
        user, item = batch["user"].to_numpy(), batch["item"].to_numpy()
        means = 3.5 + user_biases[user] + item_biases[item]
        means += np.einsum("ij,ij->i", users[user], items[item])
        ratings = generator.normal(means, NOISE_DEVIATION).round().clip(1, 5)
        yield batch.with_columns(value=ratings)


def _heavy_tails(shape: tuple[int, int, int]) -> Iterator[pl.DataFrame]:
    """Student's t noise, with the same variance as the other sets' normal noise."""
    generator = np.random.default_rng(1)
    scale = NOISE_DEVIATION * (1 - 2 / _DEGREES_OF_FREEDOM) ** 0.5
    for batch in Synthetic(*shape, noise=0).batches():
        noise = scale * generator.standard_t(_DEGREES_OF_FREEDOM, len(batch))
        yield batch.with_columns(value=batch["value"].to_numpy() + noise)


def _split(batches: Iterator[pl.DataFrame]) -> pl.DataFrame:
    generator = np.random.default_rng(0)
    entries = pl.concat(with_parts(it, generator.integers(10, size=len(it))) for it in batches)
    return entries.cast({"value": pl.Float32})


def large_set(name: str, scale: float) -> pl.DataFrame:
    """One of `SHAPES`, with the column `part`. Any scale has the same density."""
    users, items, entries = SHAPES[name]
    shape = round(users * scale**0.5), round(items * scale**0.5), round(entries * scale)
    generate = {"slow-spectrum": _slow_spectrum, "heavy-tails": _heavy_tails}.get(name)
    return _split(generate(shape) if generate else Synthetic(*shape).batches())


def stand_in(*, binary: bool = False) -> pl.DataFrame:
    """What a tiny run has in place of any set."""
    entries = _split(Synthetic(users=300, items=120, entries=6000, rank=3).batches())
    value = pl.col("value") > 3.5 if binary else pl.col("value").clip(1, 5)
    return entries.with_columns(value.cast(pl.Float32))


def stand_in_log() -> pl.DataFrame:
    events = stand_in().select("user", "item").sample(8000, with_replacement=True, seed=0)
    return events.with_columns(time=pl.int_range(pl.len()))


def tiles(entries: int, users_each: int) -> Iterator[pl.DataFrame]:
    """One generated million of ratings, again and again for new users: it costs an addition."""
    tile = pl.concat(Synthetic(users=users_each, items=50_000, entries=_TILE).batches())
    tile = tile.rechunk().with_columns((pl.col("value") * 2).round().clip(1, 10) / 2)
    for copy, start in enumerate(range(0, entries, _TILE)):
        yield tile.head(entries - start).with_columns(pl.col("user") + copy * users_each)


def noisy_tiles(entries: int, test: list[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """As `tiles`, but not rounded, and with other noise in each copy, so that none can be learnt.

    A hundredth of the entries of up to 100 copies go to `test` instead, with their `truth`.
    """
    users_each, generator = 1000, np.random.default_rng(1)
    tile = pl.concat(
        Synthetic(users_each, items=50_000, entries=_TILE, noise=0).batches()
    ).rechunk()
    noise = pl.Series(NOISE_DEVIATION * generator.standard_normal(8 * _TILE, dtype=np.float32))
    tested_every = math.ceil(entries / _TILE / 100)
    for copy, start in enumerate(range(0, entries, _TILE)):
        part = tile.head(entries - start)
        part = part.with_columns(
            pl.col("user") + copy * users_each,
            value=part["value"] + noise.slice(int(generator.integers(7 * _TILE)), len(part)),
            truth=pl.col("value"),
        )
        if copy % tested_every == 0:
            held_out = generator.integers(100, size=len(part)) == 0
            test.append(part.filter(held_out))
            part = part.filter(~held_out)
        yield part.drop("truth")


def text_entries(users: int, items: int) -> Iterator[pl.DataFrame]:
    """Two entries for each user. Ids have about 24 characters."""
    for start in range(0, 2 * users, _TILE):
        entry = pl.int_range(start, min(start + _TILE, 2 * users))
        item = (entry * 7919) % items
        yield pl.select(
            user=pl.format("user-{}", (entry // 2).hash()),
            item=pl.format("item-{}", item.hash()),
            value=(item % 4 + entry // 2 % 2 + 1).cast(pl.Float32),
        )


def planted_pairs(pairs: int, items: int) -> Iterator[pl.DataFrame]:
    """Distinct pairs, about 100 for a user. Four picks in five are of one of a user's two tastes.

    An item's taste is its id modulo `_TASTES`, and its popularity falls as a power of its id.
    """
    generator = np.random.default_rng(0)
    chances = (np.arange(items) + 10.0) ** -0.8
    chances /= chances.sum()
    at_once = 10_000
    for first_user in itertools.count(step=at_once):
        activity = np.ceil(generator.lognormal(4.5, 0.9, at_once)).astype(int)
        users = np.repeat(np.arange(at_once), activity)
        tastes = generator.integers(_TASTES, size=(at_once, 2))
        taste = tastes[users, generator.integers(2, size=len(users))]
        popular = generator.choice(items, len(users), p=chances)
        to_taste = (popular - popular % _TASTES + taste) % items
        picked = np.where(generator.random(len(users)) < 0.8, to_taste, popular)
        piece = pl.DataFrame({"user": users + first_user, "item": picked}).cast(pl.Int32)
        piece = piece.unique(maintain_order=True).head(pairs)
        yield piece
        pairs -= len(piece)
        if not pairs:
            return


def planted_events(events: int, items: int) -> Iterator[pl.DataFrame]:
    """`planted_pairs` at random times of a year."""
    generator = np.random.default_rng(1)
    for pairs in planted_pairs(events, items):
        seconds = generator.integers(365 * 86_400, size=len(pairs))
        yield pairs.with_columns(time=1_700_000_000 + seconds)


def planted_tensor(entries: int, items: int, slots: int) -> Iterator[pl.DataFrame]:
    """A tenth of the cells of each user, item and slot: a CP model of variance 1, plus noise."""
    generator = np.random.default_rng(0)
    users = math.ceil(1.1 * entries / (_TENSOR_DENSITY * items * slots))
    # Slots share much, as hours do, so a pair's mean says something too.
    factors = [
        generator.normal(mean, deviation, (count, _TENSOR_RANK)).astype(np.float32)
        for count, mean, deviation in [(users, 0, 1), (items, 0, 1), (slots, 0.8, 0.6)]
    ]
    last_cell = -1
    for start in range(0, entries, _TILE):
        steps = generator.geometric(_TENSOR_DENSITY, min(_TILE, entries - start))
        cells = last_cell + steps.cumsum()
        last_cell = cells[-1]
        ids = np.unravel_index(cells, (users, items, slots))
        rows = (factor[at] for factor, at in zip(factors, ids, strict=True))
        means = np.einsum("nr,nr,nr->n", *rows) / _TENSOR_RANK**0.5
        batch = pl.DataFrame(dict(zip(("user", "item", "slot"), ids, strict=True))).cast(pl.Int32)
        yield batch.with_columns(value=generator.normal(means, NOISE_DEVIATION).astype(np.float32))


def write(batches: Iterator[pl.DataFrame], path: Path) -> Path:
    first = next(batches)
    if path.suffix == ".csv":
        with path.open("wb") as file:
            first.write_csv(file)
            for batch in batches:
                batch.write_csv(file, include_header=False)
    else:
        with pq.ParquetWriter(path, first.to_arrow().schema, use_dictionary=["value"]) as writer:
            writer.write_table(first.to_arrow())
            for batch in batches:
                writer.write_table(batch.to_arrow())
    return path
