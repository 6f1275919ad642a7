"""Logs with something planted in them."""

import gmpl
import numpy as np
import polars as pl
import pytest

USERS, ITEMS, EVENTS = 1200, 300, 20
DAY = 86_400


def planted(order=0.0, fashion=0.0, repeats=0.0, seed=0):
    """Each event is the item after the last one, a fad, a favourite, or else any item."""
    generator = np.random.default_rng(seed)
    days = np.sort(generator.uniform(0, 100, (USERS, EVENTS)), axis=1)
    items = generator.integers(ITEMS, size=days.shape)
    kinds = generator.choice(
        4, days.shape, p=[order, fashion, repeats, 1 - order - fashion - repeats]
    )
    # Ten items are in fashion for 25 days at a time.
    fads = (days + 20) // 25 * 10 + generator.integers(10, size=days.shape)
    favourites = np.take_along_axis(items, generator.integers(2, size=days.shape), axis=1)
    for event in range(2, EVENTS):
        choices = [
            (items[:, event - 1] + 7) % ITEMS,
            fads[:, event],
            favourites[:, event],
            items[:, event],
        ]
        items[:, event] = np.choose(kinds[:, event], choices)
    times = (1_700_000_000 + days * DAY).astype(np.int64)
    users = np.arange(USERS).repeat(EVENTS)
    return pl.DataFrame({"user": users, "item": items.ravel(), "time": times.ravel()})


@pytest.fixture(scope="session")
def plant():
    return planted


@pytest.fixture(scope="session")
def log():
    return planted(order=0.3, fashion=0.2, repeats=0.2)


@pytest.fixture(scope="session")
def shop(log):
    return gmpl.fit(log, objective="next", rank=8)
