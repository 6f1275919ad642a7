"""The measures on real logs cut by date, against a plain computation and the known figures."""

import gmpl
import numpy as np
import polars as pl
import pytest

PAIR = ["user", "item"]
GAINS = 1 / np.log2(np.arange(20) + 2)


def plain_ndcg(model, wanted, repeats):
    wanted = dict(wanted.unique(PAIR).group_by("user").agg("item").iter_rows())
    lists = model.recommend(list(wanted), n=20, exclude=not repeats)
    by_user = [
        GAINS[np.isin(items, wanted[user])].sum() / GAINS[: len(wanted[user])].sum()
        for user, items in lists.group_by("user", maintain_order=True).agg("item").iter_rows()
    ]
    return np.mean(by_user)


@pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
@pytest.mark.parametrize(
    ("name", "lately", "own"),
    [("deskdrop", 0.147, None), ("online-retail", 0.070, None), ("online-retail", 0.132, 0.326)],
)
def test_the_last_tenth_of_a_log(name, lately, own, real_data):
    log = pl.read_parquet(real_data / "logs" / f"{name}.parquet", columns=[*PAIR, "time"])
    cut, repeats = int(log["time"].quantile(0.9)) + 1, own is not None
    past, future = gmpl.read(log, duplicates="keep").split_at(cut)
    model = gmpl.fit(past, rank=8, tuner="fixed")
    result = model.evaluate(future, exclude=not repeats)

    train, wanted = log.filter(pl.col("time") < cut), log.filter(pl.col("time") >= cut)
    wanted = wanted.join(train, on="user", how="semi").join(train, on="item", how="semi")
    if not repeats:
        wanted = wanted.join(train, on=PAIR, how="anti")
    assert result.known_users == wanted["user"].n_unique()
    assert result.known_ndcg == pytest.approx(plain_ndcg(model, wanted, repeats))
    assert (result.lately_ndcg, result.own_ndcg) == pytest.approx((lately, own), abs=0.0005)
