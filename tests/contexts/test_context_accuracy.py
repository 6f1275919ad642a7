"""The errors on public tensors, with no option."""

import gmpl
import polars as pl
import pytest

from benches.data import public

LIMITS = {
    "hangzhou": 26.9,
    "hangzhou-days": 49.0,
    "birmingham": 23.4,
    "birmingham-days": 72.0,
    "planetlab-slots": 30.6,
}


def tensor_table(name):
    return pl.read_parquet(public.find(public.FOLDER, f"contexts/{name}.parquet"))


def measure(table, **options):
    is_test = pl.col("part") == "test"
    known, test = (table.filter(part).drop("part") for part in (~is_test, is_test))
    return gmpl.fit(gmpl.read(known, context="slot"), **options).evaluate(test)


@pytest.mark.parametrize("name", LIMITS)
def test_the_rmse_is_within_its_limit(load_public, name):
    assert measure(load_public(tensor_table, name)).rmse <= LIMITS[name]


def test_the_errors_of_two_million_response_times_are_within_their_limits(load_public):
    table = load_public(tensor_table, "wsdream-times")
    assert measure(table, refine=False).rmse <= 1.675
    assert measure(table, objective="absolute").mae <= 0.598
