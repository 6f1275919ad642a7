import gmpl
import numpy as np
import polars as pl
import pytest


def planted(shape=(30, 20, 24), noise=0.1, drift=0.0, share=0.6, seed=0):
    """A share of the cells of a tensor of rank 3. `drift` is each pair's own slow noise."""
    generator = np.random.default_rng(seed)
    factors = [generator.normal(size=(size, 3)) for size in shape]
    values = np.einsum("ur,ir,cr->uic", *factors) + generator.normal(0, noise, shape)
    wander = generator.normal(size=shape[:2])
    for context in range(shape[2]):
        wander = 0.8 * wander + 0.6 * generator.normal(size=shape[:2])
        values[:, :, context] += drift * wander
    user, item, slot = np.nonzero(generator.random(shape) < share)
    return pl.DataFrame(
        {"user": user, "item": item, "slot": slot, "value": values[user, item, slot]}
    )


@pytest.fixture(scope="session")
def plant():
    return planted


@pytest.fixture(scope="session")
def cells():
    """Tables to train and to test on."""
    shuffled = planted().sample(fraction=1, shuffle=True, seed=0)
    return shuffled[1500:], shuffled[:1500]


@pytest.fixture(scope="session")
def tensor(cells):
    return gmpl.read(cells[0], context="slot")


@pytest.fixture(scope="session")
def mixed(tensor):
    return gmpl.fit(tensor, rank=6)
