"""The report and its warnings."""

import json
import os
import shutil
import sys

import gmpl
import numpy as np
import polars as pl
import pytest
from gmpl._experiment.synthetic import Synthetic

HOSTILE = "<script>window.ran=1<img src=x onerror=alert(1)>$\\frac{$ {{7*7}}"


@pytest.fixture(scope="module")
def table():
    return pl.concat(Synthetic(users=200, items=100, entries=6000, rank=2).batches())


def page_of(model, folder):
    model.report(folder / "report.html")
    return (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "charts", "words"),
    [
        ({"learning_rate": 0.01, "regularization": 0}, 3, "fixed, η = 0.01, λ = 0"),
        ({"preset": "paper", "max_passes": 450}, 5, "evenly spaced iterations"),
        ({"max_passes": 1}, 5, "stopped by the pass limit"),
        ({"max_seconds": 1e-9}, 2, "before any pass"),
        ({"tuning": gmpl.Tuning(learning_rate_box=(4, 4))}, 5, "diverged and were undone"),
    ],
)
def test_every_kind_of_run_has_a_report(table, tmp_path, options, charts, words):
    page = page_of(gmpl.fit(table, threads=1, **options), tmp_path)
    assert page.count("<svg") == charts
    assert words in page


def test_constant_values_have_a_report(table, tmp_path):
    assert "Every training value is 3" in page_of(gmpl.fit(table.with_columns(value=3.0)), tmp_path)


def test_noise_is_no_better_than_the_mean(table):
    noise = table.with_columns(value=np.random.default_rng(0).normal(size=len(table)))
    assert "no better than the mean" in str(gmpl.fit(noise))


def test_unseen_ids_and_few_validation_entries_are_warned_of(table):
    known, strangers = table.filter(pl.col("user") > 0), table.filter(user=0)
    shown = str(gmpl.fit(known, validation=strangers))
    assert "Many ids are unseen" in shown
    assert "few validation entries" in shown


def test_a_misplaced_box_is_warned_of(table):
    model = gmpl.fit(table, tuning=gmpl.Tuning(learning_rate_box=(1e-5, 1e-4)))
    assert "η is pressed against the upper edge" in str(model)


def test_a_missing_extra_names_its_cure(model, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    with pytest.raises(gmpl.MissingExtraError, match=r"jinja2.*pip install 'gmpl\[plot\]'"):
        model.report(tmp_path / "report.html")


def test_a_failed_write_leaves_the_earlier_page(table, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    target, model = tmp_path / "report.html", gmpl.fit(table, max_seconds=1e-9)
    target.write_text("earlier")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(gmpl.FileError, match="space left"):
        model.report(target)
    assert [file.read_text("utf-8") for file in tmp_path.iterdir()] == ["earlier"]


def test_a_report_cannot_take_a_models_name(model, tmp_path):
    with pytest.raises(gmpl.OptionError, match=r"\.html"):
        model.report(tmp_path / "ratings.gmpl")


def test_train_and_report_give_the_same_warning(cli, table, tmp_path):
    table.write_parquet(tmp_path / "a.parquet")
    trained = cli("train", "a.parquet", "-o", "a.gmpl", "--max-passes", 3)
    fields = json.loads(cli("report", "a.gmpl", "--json").stdout)
    (warning,) = fields["warnings"]
    assert warning["headline"] == "Training was stopped by the pass limit"
    assert f"gmpl: warning: {warning['headline']}" in trained.stderr
    assert warning["headline"] in (tmp_path / "a.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def browser():
    missing = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        missing("chromium is not installed")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        missing("playwright is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="module")
def hostile_report(table, tmp_path_factory):
    """Markup in the file's name, in a column's name and in every id."""
    folder, column = tmp_path_factory.mktemp("report"), "</td><script>window.ran=1</script>"
    source = folder / f"{HOSTILE}.parquet"
    ids = (pl.lit(column) + pl.col("user").cast(pl.String)).alias(column)
    table.select(ids, "item", "value").write_parquet(source)
    model = gmpl.fit(gmpl.read(source, user=column))
    model.report(folder / "report.html")
    return folder / "report.html", model


@pytest.mark.parametrize("width", [1280, 360])
def test_in_a_browser(browser, hostile_report, width):
    path, model = hostile_report
    page, requests, complaints = browser.new_page(viewport={"width": width, "height": 800}), [], []
    page.on("request", lambda request: requests.append(request.url))
    # Whatever the page's own policy blocks is reported here.
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(path.as_uri())

    assert (requests, complaints) == ([path.as_uri()], [])
    assert page.locator("script, img").count() == 0
    assert page.evaluate("window.ran") is None
    assert page.inner_text("h1") == f"{HOSTILE}.parquet"
    assert "</td><script>" in page.inner_text("body")
    assert f"{model.info.validation_rmse:#.5g}" in page.inner_text(".headlines")
    assert page.evaluate("document.documentElement.scrollWidth") <= width

    boxes = [chart.bounding_box() for chart in page.locator("svg").all()]
    assert len(boxes) == 5
    assert all(box["width"] > 280 and box["height"] > 200 for box in boxes)
    curve = page.locator("#validation-curve path")
    assert curve.bounding_box()["width"] > 150
    assert curve.evaluate("path => getComputedStyle(path).stroke").startswith("rgb")
    stalls = (model.history["event"] == "stall").sum()
    assert page.locator("#validation-stall path").count() == stalls > 0
    assert page.locator("[id^=particles-path]").count() == model.history["particle"].max()
