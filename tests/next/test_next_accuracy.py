"""The next objective on real logs, with no option but `repeats`."""

import gmpl
import numpy as np
import pytest

LIMITS = {
    "deskdrop:future": 0.190,
    "movietweetings:future": 0.172,
    "online-retail:future": 0.127,
    "online-retail:again": 0.370,
    "lastfm-order:last": 0.059,
    "electronics:static": 0.085,
}


@pytest.mark.parametrize(("name", "limit"), LIMITS.items())
def test_the_mean_of_three_seeds_reaches_the_limit(list_task, name, limit):
    task = list_task(name)
    train = gmpl.read(task.train, duplicates="keep")
    options = {"objective": "next", "repeats": task.repeats, "validation": task.validation}

    def ndcg(seed):
        model = gmpl.fit(train, seed=seed, **options)
        return task.ndcg(model.recommend(task.users, n=task.k, recent=task.recent))

    assert np.mean([ndcg(seed) for seed in range(3)]) >= limit
