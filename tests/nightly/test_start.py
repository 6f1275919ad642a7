"""`fit(start=)`: training again from an earlier model."""

import gmpl
import numpy as np
import polars as pl
import pytest
from gmpl._experiment.synthetic import Synthetic

from benches.nightly import top_ten_kept

pytestmark = pytest.mark.filterwarnings("ignore:The model is no better")
KINDS = {
    "refined": {},
    "plain": {"refine": False},
    "paper": {"preset": "paper"},
    "non-negative": {"non_negative": True},
    "absolute": {"objective": "absolute"},
    "logistic": {"objective": "logistic"},
    "ranking": {"objective": "ranking"},
    "next": {"objective": "next", "repeats": True},
}


@pytest.fixture(scope="module")
def rated():
    entries = pl.concat(Synthetic(users=400, items=150, entries=16_000, rank=3).batches())
    return entries.sample(fraction=1, shuffle=True, seed=0).with_columns(
        time=pl.int_range(pl.len())
    )


@pytest.fixture(scope="module")
def picked():
    """Each user picks mostly within one of six groups of items."""
    generator = np.random.default_rng(0)
    users = generator.integers(400, size=12_000)
    groups = np.where(generator.random(len(users)) < 0.85, users, users + 1) % 6
    items = groups * 40 + (40 * generator.random(len(users)) ** 2).astype(int)
    entries = pl.DataFrame({"user": users, "item": items})
    return entries.unique(maintain_order=True).with_columns(time=pl.int_range(pl.len()))


class Job:
    def __init__(self, kind, entries):
        self.kind, self.options = kind, KINDS[kind] | {"rank": 6}
        self.test = entries.tail(len(entries) // 10)
        self.today = entries.head(len(entries) - len(self.test))
        self.yesterday = self.today.head(round(len(self.today) / 1.01))
        self.earlier = gmpl.fit(self.yesterday, **self.options)
        self.later = gmpl.fit(self.today, start=self.earlier)
        # The NDCG of so few test entries owes more to chance than their RMSE does.
        self.margin = 1.04 if kind in ("ranking", "next") else 1.02

    def loss(self, model):
        result = model.evaluate(self.test)
        return result.rmse if result.ndcg is None else 1 / result.ndcg


@pytest.fixture(scope="module")
def jobs(rated, picked):
    liked = rated.with_columns((pl.col("value") > rated["value"].median()).cast(pl.Int8))
    sources, made = {"ranking": picked, "next": picked, "logistic": liked}, {}

    def job_of(kind):
        if kind not in made:
            made[kind] = Job(kind, sources.get(kind, rated))
        return made[kind]

    return job_of


@pytest.fixture(params=KINDS)
def job(request, jobs):
    return jobs(request.param)


def same_vectors(a, b):
    return a.user_vectors().equals(b.user_vectors()) and a.item_vectors().equals(b.item_vectors())


def test_it_keeps_the_options_and_the_quality_and_its_vectors_fit(job):
    earlier, later = job.earlier.info, job.later.info
    for name in ("objective", "preset", "non_negative", "validation_rmse", "validation_ndcg"):
        assert getattr(later, name) == getattr(earlier, name)
    assert (job.later.rank, later.entries) == (6, len(job.today))
    assert 0 < later.passes <= (earlier.passes + earlier.refit_passes) / 2
    assert job.loss(job.later) < job.margin * job.loss(job.earlier)
    assert top_ten_kept(job.earlier, job.later) > 0.8
    assert not same_vectors(job.earlier, job.later)
    assert "an earlier model" in str(job.later)


@pytest.mark.parametrize("kind", ["refined", "non-negative", "ranking", "next"])
def test_thirty_nights_do_not_drift(jobs, kind):
    job = jobs(kind)
    days = [job.today.head(round(len(job.today) / 1.01**left)) for left in range(30, -1, -1)]
    model = gmpl.fit(days[0], **job.options)
    for entries in days[1:]:
        model = gmpl.fit(entries, start=model)
    assert job.loss(model) < job.margin * job.loss(gmpl.fit(job.today, **job.options))


def test_ids_may_come_and_go(job):
    renamed = {
        side: pl.when(pl.col(side) % 10 == 0).then(pl.col(side) + 1000).otherwise(side)
        for side in ("user", "item")
    }
    model = gmpl.fit(job.today.with_columns(**renamed), start=job.earlier)
    assert model.n_users == job.later.n_users and not model.user_vectors().filter(user=10).height
    test = job.test.filter(pl.col("user") % 10 == 0)
    new, old = model.evaluate(test.with_columns(**renamed)), job.later.evaluate(test)
    assert new.rmse < 1.15 * old.rmse if new.ndcg is None else new.ndcg > 0.85 * old.ndcg


def test_a_path_threads_and_a_checkpoint_change_no_bit(job, tmp_path):
    job.earlier.save(path := tmp_path / "earlier.gmpl")
    options = {"start": path, "checkpoint": tmp_path / "run", "threads": 3}
    with pytest.warns(gmpl.DataWarning, match="its start model's factors"):
        stopped = gmpl.fit(job.today, max_seconds=1e-9, **options)
    assert job.loss(stopped) == pytest.approx(job.loss(job.earlier), rel=0.05)
    for _ in range(2):
        assert same_vectors(gmpl.fit(job.today, **options), job.later)
    for other in (job.later, None):
        with pytest.raises(gmpl.OptionError, match=r"other options \(.*start"):
            gmpl.fit(job.today, **options | job.options | {"start": other})


def test_new_ids_are_folded_in_as_well_as_before(job):
    """What refining learnt of new ids must be turned with the factors."""
    renamed = pl.col("user") + 1000
    few = job.today.group_by("user", maintain_order=True).head(4).with_columns(renamed)
    test = job.test.with_columns(renamed)
    before, after = (it.fold_in(few).evaluate(test) for it in (job.earlier, job.later))
    assert (
        after.rmse < 1.03 * before.rmse if after.ndcg is None else after.ndcg > 0.95 * before.ndcg
    )


def test_factors_stay_non_negative_and_intervals_cover(jobs):
    assert jobs("non-negative").later.item_factors.min() >= 0
    job = jobs("refined")
    lower, upper = job.later.predict_interval(job.test["user"], job.test["item"], level=0.9)
    values = job.test["value"].to_numpy()
    assert np.mean((lower <= values) & (values <= upper)) == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize("kind", ["refined", "ranking"])
def test_features_place_ids_again_or_are_missed(jobs, kind):
    job = jobs(kind)
    features = pl.DataFrame({"item": range(300), "group": [f"g{n // 40}" for n in range(300)]})
    earlier = gmpl.fit(job.yesterday, item_features=features, **job.options)
    later = gmpl.fit(job.today, start=earlier, item_features=features)
    assert later.n_items == 300 and top_ten_kept(earlier, later) > 0.8
    with pytest.warns(gmpl.DataWarning, match="item features, which the new one will lack"):
        gmpl.fit(job.today, start=earlier)


@pytest.mark.parametrize("kind", ["refined", "ranking", "next"])
def test_the_report_says_whose_tuning_it_shows(jobs, kind, tmp_path):
    job = jobs(kind)
    assert job.later.history.equals(job.earlier.history)
    job.later.report(tmp_path / "page.html")
    assert f"a run on {len(job.yesterday):,} entries" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rank": 7}, "fitted with rank=6"),
        ({"objective": "ranking"}, "fitted with objective='squared'"),
        ({"non_negative": True}, "fitted with non_negative=False"),
        ({"repeats": True}, "fitted with repeats=False"),
        ({"refine": True}, "fitted with refine=False"),
        ({"preset": "paper"}, "fitted with preset='default'"),
        ({"validation": "other.csv"}, "no use for validation="),
        ({"max_passes": 3}, "no use for max_passes="),
        ({"refit": False}, "no use for refit="),
        ({"start": 5}, "must be a Model or the path"),
    ],
)
def test_options_that_cannot_fit_are_refused_before_reading(jobs, options, words):
    with pytest.raises(gmpl.OptionError, match=words):
        gmpl.fit("missing.csv", **{"start": jobs("plain").earlier} | options)


def test_entries_that_do_not_suit_the_model_are_refused_or_warned_of(jobs):
    job = jobs("next")
    with pytest.raises(gmpl.DataError, match="none of these users and items"):
        gmpl.fit(job.today.with_columns(pl.col("user", "item") + 1000), start=job.earlier)
    with pytest.raises(gmpl.DataError, match="but these have no times"):
        gmpl.fit(job.today.drop("time"), start=job.earlier)
    with pytest.warns(gmpl.DataWarning, match="tuned on data of another size"):
        gmpl.fit(job.today.head(2000), start=job.later)
