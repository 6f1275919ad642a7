"""Kept stores: their encodings, and what damage, sharing and forking do to them."""

import multiprocessing
import re
import shutil
import signal
import subprocess

import gmpl
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scale_support import HANG_SECONDS, factor_bits, file_bits, forge_manifest, start, wait_until

ENCODINGS = ("arrow", "parquet")


def short_fit(source, **options):
    return gmpl.fit(source, max_passes=3, **options)


@pytest.fixture(params=ENCODINGS)
def store(request, ratings, tmp_path):
    gmpl.read(ratings, store=tmp_path / "store", store_format=request.param)
    return tmp_path / "store"


def test_both_encodings_give_one_model_and_open_in_other_tools(million, million_store, tmp_path):
    parquet = tmp_path / "parquet"
    gmpl.read(million, store=parquet, store_format="parquet")
    assert factor_bits(short_fit(parquet)) == factor_bits(short_fit(million_store))
    arrow_files, parquet_files = (sorted(f.glob("entries-*")) for f in (million_store, parquet))
    values = [pa.ipc.open_file(file).read_all()["value"].to_pylist() for file in arrow_files[:2]]
    assert [pq.read_table(file)["value"].to_pylist() for file in parquet_files[:2]] == values
    assert sum(pq.read_metadata(file).num_rows for file in parquet_files) == len(million)


def test_the_order_of_the_input_does_not_change_the_model(ratings):
    orders = (
        ratings.sort("item"),
        ratings.sort("value"),
        ratings.sample(fraction=1, shuffle=True, seed=0),
    )
    assert {factor_bits(short_fit(order)) for order in orders} == {factor_bits(short_fit(ratings))}


def test_a_split_writes_no_second_copy(million_store, scratch):
    parts = gmpl.read(million_store).split(0.8, 0.2)
    assert [len(part) for part in parts] == [800_000, 200_000]
    assert not list(scratch.iterdir())


def cut(path):
    path.write_bytes(path.read_bytes()[:-100])


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("name", ["entries-001.*", "users.arrow", "gmpl-store.json"])
@pytest.mark.parametrize("spoil", [cut, flip, lambda path: path.unlink()])
def test_a_damaged_store_is_named_as_such(store, name, spoil):
    spoil(next(store.glob(name)))
    with pytest.raises(
        gmpl.FormatError, match=rf"^{re.escape(str(store))}.*damaged.*make it again$"
    ):
        short_fit(store)


@pytest.mark.parametrize("spoil", [cut, flip, lambda path: shutil.rmtree(path.parent)])
def test_a_store_that_is_spoiled_while_open_is_noticed(store, spoil):
    data = gmpl.read(store)
    model = short_fit(data)
    spoil(next(store.glob("entries-001.*")))
    for use in (short_fit, model.evaluate, gmpl.Dataset.to_polars):
        with pytest.raises(gmpl.FormatError, match="changed or removed while in use"):
            use(data)


def test_a_store_from_a_newer_version_asks_for_an_upgrade(store):
    (store / "gmpl-store.json").write_text('{"version": 99, "shards": []}')
    with pytest.raises(gmpl.FormatError, match=r"version 99.*upgrade gmpl"):
        gmpl.read(store)


def first_block(manifest):
    return manifest["layout"]["files"][0]["blocks"][0]


def swap_stripe_sizes(manifest):
    users = manifest["layout"]["grid"]["users"]
    users[:2] = [1, users[0] + users[1] - 1]


@pytest.mark.parametrize(
    "change",
    [
        lambda manifest: first_block(manifest).update(end=2**60),
        lambda manifest: first_block(manifest).update(entries=first_block(manifest)["entries"] + 1),
        lambda manifest: manifest["layout"]["grid"].update(lanes=0),
        lambda manifest: manifest["layout"]["files"].pop(),
        swap_stripe_sizes,
    ],
)
def test_a_manifest_is_not_trusted_for_its_checksum(store, change):
    forge_manifest(store, lambda manifest: None)
    assert len(gmpl.read(store)) == 60_000
    forge_manifest(store, change)
    with pytest.raises(gmpl.FormatError, match="damaged"):
        short_fit(store)


@pytest.mark.parametrize(
    "change",
    [
        lambda manifest: manifest.pop("contexts"),
        lambda manifest: manifest["layout"].pop("has_context"),
        lambda manifest: manifest["layout"].update(context_rows=8),
    ],
)
def test_nor_is_it_trusted_for_its_contexts(change, tmp_path):
    gmpl.read(np.arange(28.0).reshape(2, 2, 7), store=tmp_path / "s")
    forge_manifest(tmp_path / "s", change)
    with pytest.raises(gmpl.FormatError, match="damaged"):
        gmpl.read(tmp_path / "s")


def test_an_entry_cannot_have_a_context_that_the_store_lacks(tmp_path):
    def with_two_contexts(manifest):
        manifest["contexts"], manifest["layout"]["context_rows"] = manifest["users"], 2

    gmpl.read(np.arange(28.0).reshape(2, 2, 7), store=(store := tmp_path / "s"))
    shutil.copy(store / "users.arrow", store / "contexts.arrow")
    forge_manifest(store, with_two_contexts)
    data = gmpl.read(store)
    with pytest.raises(gmpl.FormatError, match="do not fit the manifest"):
        data.to_polars()


def test_a_store_is_never_built_over_other_files(ratings, store, tmp_path):
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes" / "users.arrow").write_text("mine")
    for folder, cause in ((store, "already holds one"), (tmp_path / "notes", "holds other files")):
        before = {file: file.read_bytes() for file in folder.iterdir()}
        with pytest.raises(gmpl.FileError, match=cause):
            gmpl.read(ratings, store=folder)
        assert {file: file.read_bytes() for file in folder.iterdir()} == before


@pytest.fixture(scope="module")
def million_csv(million):
    return million.write_csv().encode()


def begin_prepare(folder, csv):
    """A `prepare` that has claimed its folder, and waits for the end of its input."""
    run = start("prepare", "-", "-o", folder, "--threads", 1, stdin=subprocess.PIPE)
    run.stdin.write(csv)
    run.stdin.flush()
    wait_until((folder / "gmpl-store.unfinished").exists)
    return run


@pytest.mark.parametrize("sorting", [False, True])
def test_a_killed_prepare_leaves_no_store_and_can_be_repeated(
    sorting, million_csv, ratings, tmp_path
):
    folder = tmp_path / "store"
    # Sorting is over so soon that a kill can miss it.
    for _ in range(20):
        shutil.rmtree(folder, ignore_errors=True)
        with begin_prepare(folder, million_csv) as run:
            if sorting:
                run.stdin.close()
                wait_until((folder / "entries-001.arrow").exists)
            run.kill()
        if not (folder / "gmpl-store.json").exists():
            break
    with pytest.raises(gmpl.FormatError, match="unfinished"):
        gmpl.read(folder)
    gmpl.read(ratings, store=folder)
    gmpl.read(ratings, store=tmp_path / "fresh")
    contents = [
        {f.name: f.read_bytes() for f in at.iterdir()} for at in (folder, tmp_path / "fresh")
    ]
    assert contents[0] == contents[1]


def test_a_terminated_prepare_removes_its_folder(million_csv, tmp_path):
    with begin_prepare(tmp_path / "store", million_csv) as run:
        run.terminate()
        run.communicate(timeout=HANG_SECONDS)
    assert run.returncode == 128 + signal.SIGTERM
    assert not (tmp_path / "store").exists()


def test_a_store_that_is_being_built_is_left_to_its_builder(million_csv, ratings, tmp_path):
    folder = tmp_path / "store"
    with begin_prepare(folder, million_csv) as run:
        with pytest.raises(gmpl.FileError, match="another process is building"):
            gmpl.read(ratings, store=folder)
        with pytest.raises(gmpl.FormatError, match="still being built"):
            gmpl.read(folder)
        run.communicate(timeout=HANG_SECONDS)
    assert len(gmpl.read(folder).to_polars()) == 1_000_000


def test_two_processes_share_a_store_a_checkpoint_and_an_output(million_store, tmp_path):
    shared = ("--checkpoint", tmp_path / "c", "-o", tmp_path / "m")
    runs = [start("train", million_store, "--max-passes", 20, *shared) for _ in range(2)]
    gmpl.fit(million_store, max_passes=20).save(tmp_path / "alone")
    for run in runs:
        stderr = run.communicate(timeout=HANG_SECONDS)[1]
        assert run.returncode == 0, stderr
    assert file_bits(tmp_path / "m") == file_bits(tmp_path / "alone")


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("kind", ["dataset", "store", "file"])
def test_fit_after_fork_gives_the_parents_model(kind, ratings_csv, tmp_path):
    data = gmpl.read(ratings_csv)
    gmpl.read(ratings_csv, store=tmp_path / "store")
    source = {"dataset": data, "store": tmp_path / "store", "file": ratings_csv}[kind]
    expected = factor_bits(short_fit(data, threads=3))
    child = multiprocessing.get_context("fork").Process(
        target=lambda: short_fit(source, threads=3).save(tmp_path / "m")
    )
    child.start()
    child.join(HANG_SECONDS)
    child.kill()
    assert child.exitcode == 0
    assert factor_bits(gmpl.load(tmp_path / "m")) == expected
    assert data.to_polars().select(pl.len()).item() == 60_000
