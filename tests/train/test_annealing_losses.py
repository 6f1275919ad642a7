"""On skewed values and rare labels, annealing is about as accurate as the long way."""

import gmpl
import numpy as np
import polars as pl
import pytest

USERS, ITEMS, ENTRIES = 12_000, 3000, 1_200_000
# Any change to the stop rule keeps a run from annealing.
NOT_ANNEALED = gmpl.Tuning(max_iterations=49)


@pytest.fixture(scope="module")
def skewed():
    """Log-normal around a matrix of rank 4. The entries beyond `ENTRIES` are for testing."""
    generator = np.random.default_rng(0)
    users, items = np.divmod(generator.choice(USERS * ITEMS, ENTRIES + 100_000, False), ITEMS)
    p, q = generator.normal(size=(USERS, 4)), generator.normal(size=(ITEMS, 4))
    logs = 3 + np.sum(p[users] * q[items], axis=1) / 2 + generator.normal(0, 0.4, len(users))
    return pl.DataFrame({"user": users, "item": items, "value": np.exp(logs)})


@pytest.mark.parametrize(
    ("objective", "measure"),
    [("absolute", "mae"), ("logistic", "log_loss")],
    ids=["mae", "log loss"],
)
def test_annealing_is_within_three_percent_in_fewer_passes(skewed, objective, measure):
    if objective == "logistic":
        is_high = pl.col("value") > pl.col("value").quantile(0.95)
        skewed = skewed.with_columns(value=is_high.cast(pl.Float32))
    train, test = gmpl.read(skewed[:ENTRIES]), skewed[ENTRIES:]
    annealed, long = (
        gmpl.fit(train, objective=objective, tuning=it) for it in (None, NOT_ANNEALED)
    )
    assert annealed.history["share"].min() < 1 == long.history["share"].min()
    assert annealed.info.passes < long.info.passes
    errors = [getattr(model.evaluate(test), measure) for model in (annealed, long)]
    assert errors[0] <= 1.03 * errors[1]
