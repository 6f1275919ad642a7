"""The Ray engine on a real cluster of three nodes, all on loopback."""

import itertools
import json
import os
import secrets
import signal
import sys
import tempfile
import time
from pathlib import Path

import gmpl
import polars as pl
import pytest
import ray
from gmpl._experiment.synthetic import Synthetic
from gmpl._train.ray import pool, training
from gmpl._train.ray.connection import loopback_only
from gmpl.dataset import stored_of
from ray.cluster_utils import Cluster

pytestmark = pytest.mark.timeout(900)
NODE_CPUS = 2
SHORT = {"max_passes": 12, "rank": 6}
# Quick to notice a dead node, and patient with a slow one.
SETTINGS = {
    "health_check_initial_delay_ms": 0,
    "health_check_period_ms": 500,
    "worker_register_timeout_seconds": 300,
}


def add_node(nodes, cpus, tries=4, **options):
    """Ray gives a node a fixed time to start, which a busy machine can miss."""
    try:
        nodes.add_node(num_cpus=cpus, include_log_monitor=False, **options)
    except Exception as error:
        if tries == 1 or "timed out during startup" not in str(error):
            raise
        add_node(nodes, cpus, tries - 1, **options)


@pytest.fixture(scope="module")
def cluster():
    """A head with no CPUs, to which this process is connected, and two nodes."""
    with (
        tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as folder,
        pytest.MonkeyPatch.context() as patch,
        loopback_only(),
    ):
        patch.setenv("RAY_TMPDIR", folder)
        patch.setenv("RAY_AUTH_TOKEN", secrets.token_hex(32))
        # At Ray's own low priority, workers starve on a busy machine.
        patch.setenv("RAY_worker_niceness", "0")
        patch.delenv("RAY_ADDRESS", raising=False)
        handler, nodes = signal.getsignal(signal.SIGTERM), Cluster()
        try:
            add_node(nodes, 0, include_dashboard=False, no_monitor=True, _system_config=SETTINGS)
            add_node(nodes, NODE_CPUS)
            add_node(nodes, NODE_CPUS)
            ray.init(nodes.address, log_to_driver=False)
            yield nodes
        finally:
            ray.shutdown()
            nodes.shutdown()
            signal.signal(signal.SIGTERM, handler)


@pytest.fixture(scope="module")
def table():
    """Enough entries for 16 partitions."""
    return pl.concat(Synthetic(users=6000, items=500, entries=270_000, rank=3).batches())


@pytest.fixture(scope="module")
def data(table):
    return gmpl.read(table)


@pytest.fixture
def at_pass(monkeypatch):
    """Calls `event(pool, give_command)` in place of giving the command for the chosen passes."""
    send = pool.WorkerPool.send

    def arrange(numbers, event):
        count = itertools.count(1)

        def eventful(self, text):
            if pool.command_name(text) == "pass" and next(count) in numbers:
                event(self, lambda: send(self, text))
            else:
                send(self, text)

        monkeypatch.setattr(pool.WorkerPool, "send", eventful)

    return arrange


def bits(model):
    arrays = model.user_factors, model.item_factors, model.user_biases, model.item_biases
    return [array.tobytes() for array in arrays], model.history.drop("seconds").rows()


def on_ray(data, workers, threads=1, **options):
    return gmpl.fit(data, engine=gmpl.Ray(workers=workers), threads=threads, **options)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def assert_no_actor_is_left():
    wait_until(lambda: ray.available_resources().get("CPU") == ray.cluster_resources()["CPU"])
    wait_until(lambda: all(one["State"] == "DEAD" for one in ray._private.state.actors().values()))


def kill_mid_pass(workers, give_command):
    """The last worker is frozen first, so the others are sure to be waiting for its partitions."""
    os.kill(workers.greetings[-1].process, signal.SIGSTOP)
    give_command()
    time.sleep(0.2)
    os.kill(workers.greetings[-1].process, signal.SIGKILL)


@pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
@pytest.mark.parametrize(("objective", "symmetric"), [("squared", False), ("ranking", True)])
def test_workers_take_weights_and_symmetric_entries(cluster, table, objective, symmetric):
    weighted = table.with_columns(trust=1 + pl.col("item") % 7)
    data = gmpl.read(weighted, weight="trust", symmetric=symmetric)
    options = {"objective": objective, "rank": 4, "max_passes": 3}
    assert bits(on_ray(data, 2, **options)) == bits(gmpl.fit(data, **options))


@pytest.mark.parametrize("objective", ["squared", "ranking"])
def test_a_run_from_a_model_is_the_local_engines_to_the_bit(cluster, table, objective):
    earlier = gmpl.fit(table.head(30_000), objective=objective, rank=4)
    data = gmpl.read(table.head(33_000))
    assert bits(on_ray(data, 2, start=earlier)) == bits(gmpl.fit(data, start=earlier))


def test_a_model_with_contexts_is_the_local_engines_to_the_bit(cluster, table):
    cells = table.head(20_000).with_columns(slot=pl.int_range(pl.len()) % 3)
    data, options = gmpl.read(cells, context="slot"), {"rank": 2, "max_passes": 2}
    remote, local = (
        model.predict(cells["user"], cells["item"], context=cells["slot"])
        for model in (on_ray(data, 2, **options), gmpl.fit(data, **options))
    )
    assert remote.tobytes() == local.tobytes()


def test_the_same_rank_is_chosen_on_a_cluster(cluster, table):
    narrow = gmpl.read(table.filter(pl.col("item").rank("dense") <= 10))
    assert bits(on_ray(narrow, 2, rank="auto")) == bits(gmpl.fit(narrow, rank="auto"))


@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.parametrize("workers", [1, 2, 3])
def test_the_model_is_the_local_engines_to_the_bit(cluster, data, workers, preset):
    model = on_ray(data, workers, preset=preset, **SHORT)
    assert bits(model) == bits(gmpl.fit(data, preset=preset, **SHORT))
    assert model.info.refit_passes > 0
    assert ray.is_initialized()
    assert_no_actor_is_left()


@pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
def test_a_ranking_model_is_the_local_engines_to_the_bit(cluster, data):
    options = {"objective": "ranking", **SHORT}
    model = on_ray(data, 2, **options)
    assert bits(model) == bits(gmpl.fit(data, **options))
    assert model.info.refit_passes > 0


@pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
@pytest.mark.parametrize("objective", ["absolute", "logistic"])
def test_other_losses_floors_and_features_give_the_local_engines_bits(cluster, table, objective):
    data = gmpl.read(table.with_columns((pl.col("value") > 3.5).cast(pl.Float32)))
    items = pl.DataFrame({"item": range(510)}).with_columns(weight=pl.col("item") % 7)
    options = {"objective": objective, "non_negative": True, "item_features": items, **SHORT}
    assert bits(on_ray(data, 2, **options)) == bits(gmpl.fit(data, **options))


@pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
def test_a_next_model_is_the_local_engines_to_the_bit(cluster, ratings):
    events = ratings.drop("value").with_columns(time=pl.int_range(pl.len()).shuffle(0) * 100)
    data, options = gmpl.read(events, duplicates="keep"), {"objective": "next", **SHORT}
    lists = on_ray(data, 2, **options).recommend(range(100))
    assert lists.equals(gmpl.fit(data, **options).recommend(range(100)))


@pytest.mark.filterwarnings("ignore::gmpl.DataWarning")
@pytest.mark.parametrize("objective", ["squared", "ranking"])
def test_kept_repeats_give_the_local_engines_bits(cluster, ratings, objective):
    data = gmpl.read(pl.concat([ratings, ratings.head(20_000)]), duplicates="keep")
    options = {"objective": objective, **SHORT}
    assert bits(on_ray(data, 2, **options)) == bits(gmpl.fit(data, **options))


def test_a_run_that_diverges_and_goes_back_to_its_best_factors(cluster, parts):
    options = {"tuning": gmpl.Tuning(learning_rate_box=(0.01, 30.0)), "max_passes": 40}
    model = gmpl.fit(parts[0], engine="ray", **options)
    assert "diverged" in model.history["event"]
    assert bits(model) == bits(gmpl.fit(parts[0], **options))


def test_threads_a_parquet_store_partitions_of_several_stripes_and_unseen_ids(cluster, tmp_path):
    table = pl.concat(Synthetic(users=20_000, items=20_000, entries=4_400_000).batches())
    held_out = (pl.int_range(pl.len()) % 100 == 0) | (pl.col("user") < 5) | (pl.col("item") < 5)
    train = gmpl.read(table.filter(~held_out), store=tmp_path / "store", store_format="parquet")
    assert stored_of(train).store.stripes == 32
    options = {"validation": gmpl.read(table.filter(held_out)), "refit": True, "max_passes": 2}
    # At this rank some messages ride in their calls, and some go through the object store.
    options["rank"] = 64
    assert bits(on_ray(train, 2, threads=2, **options)) == bits(gmpl.fit(train, **options))


def test_item_partitions_move_between_workers_in_few_messages(cluster, data, caplog):
    with caplog.at_level("DEBUG", "gmpl.cluster"):
        on_ray(data, 2, max_passes=3, refit=False)
    costs = [record.args for record in caplog.records if record.name == "gmpl.cluster"]
    passes = [cost for cost in costs if cost["command"] == "pass"]
    item_table = data.n_items * 24 * 4
    assert len(passes) == 3
    assert all(0 < cost["messages"] <= 2 * 16 for cost in passes)
    assert all(item_table < cost["bytes"] <= 16 * item_table for cost in passes)


def test_a_killed_actor_costs_only_the_work_since_the_checkpoint(
    cluster, data, at_pass, monkeypatch
):
    monkeypatch.setattr(training, "SECONDS_UNSAVED", 0)
    at_pass({8}, kill_mid_pass)
    send, began = pool.WorkerPool.send, {}

    def dawdle_until_a_checkpoint_is_due(self, text):
        name = pool.command_name(text)
        began.setdefault(name, time.monotonic())
        send(self, text)
        if name == "measure" and "unload" not in began:
            # The next is due after twenty times what the first, before any pass, took.
            time.sleep(20 * (began["pass"] - began["load"]) / 4)

    monkeypatch.setattr(pool.WorkerPool, "send", dawdle_until_a_checkpoint_is_due)
    with pytest.warns(RuntimeWarning, match=r"was lost.*after pass [1-9]\d* with 2 worker"):
        model = on_ray(data, 2, **SHORT)
    assert bits(model) == bits(gmpl.fit(data, **SHORT))
    assert_no_actor_is_left()


def test_a_node_removed_during_the_refit_leaves_the_work_to_the_rest(
    cluster, data, at_pass, tmp_path
):
    def remove_node(_, give_command):
        give_command()
        cluster.remove_node(next(iter(cluster.worker_nodes)), allow_graceful=False)

    at_pass({SHORT["max_passes"] + 2}, remove_node)
    try:
        with pytest.warns(RuntimeWarning, match="was lost") as losses:
            model = on_ray(data, 3, checkpoint=tmp_path / "run.ckpt", **SHORT)
    finally:
        while len(cluster.worker_nodes) < 2:
            add_node(cluster, NODE_CPUS)
    assert any("with 2 worker(s)" in str(loss.message) for loss in losses)
    assert bits(model) == bits(gmpl.fit(data, **SHORT))
    # The checkpoint serves either engine.
    assert bits(gmpl.fit(data, checkpoint=tmp_path / "run.ckpt", **SHORT)) == bits(model)


def test_workers_that_keep_dying_end_the_run(cluster, data, at_pass, monkeypatch):
    monkeypatch.setattr(training, "MOST_LOSSES", 2)
    at_pass({1, 2}, kill_mid_pass)
    with pytest.warns(RuntimeWarning), pytest.raises(gmpl.Error, match="2 times in a row"):
        on_ray(data, 1)
    assert_no_actor_is_left()


def test_ctrl_c_gives_the_best_model_so_far_and_leaves_no_actor(cluster, data, at_pass):
    def interrupt(_, give_command):
        give_command()
        os.kill(os.getpid(), signal.SIGINT)

    at_pass({11}, interrupt)
    with pytest.raises(gmpl.Interrupted) as interruption:
        on_ray(data, 2, refit=False)
    assert_no_actor_is_left()
    model = interruption.value.model
    assert model.info.stop == "interrupted"
    assert model.info.passes >= 10
    assert bits(model) == bits(gmpl.fit(data, refit=False, max_passes=model.info.passes))


def test_the_time_limit_halts_a_pass(cluster, data, at_pass, monkeypatch):
    halt, halts = pool.WorkerPool.halt, []
    monkeypatch.setattr(pool.WorkerPool, "halt", lambda self: halts.append(halt(self)))

    def command_all_but_one(workers, give_command):
        """The other can then never finish."""
        absent = workers.actors.pop()
        give_command()
        workers.actors.append(absent)

    # How long the start takes depends on the machine's load.
    for seconds in (6, 30, 150):
        at_pass({3}, command_all_but_one)
        model = on_ray(data, 2, max_seconds=seconds)
        assert model.info.stop == "max_seconds"
        if halts and model.info.passes == 2:
            break
    assert halts
    assert bits(model) == bits(gmpl.fit(data, refit=False, max_passes=2))


def test_the_command_joins_by_address(cluster, cli, table, data, tmp_path):
    table.write_parquet(tmp_path / "ratings.parquet")
    engine = ["--engine", "ray", "--address", cluster.address, "--workers", 2, "--threads", 1]
    options = ["--max-passes", 3, "-o", "model.gmpl", "--json", "--progress"]
    done = cli("train", "ratings.parquet", *engine, *options)
    assert json.loads(done.stdout)["passes"] == 3
    assert "tuning" in done.stderr or "refitting" in done.stderr
    assert bits(gmpl.load(tmp_path / "model.gmpl")) == bits(gmpl.fit(data, max_passes=3))


def test_a_kernel_that_rounds_differently_is_refused(cluster, cli, ratings, tmp_path):
    if gmpl._core.kernel() == "portable":
        pytest.skip("this processor has only the portable kernel")
    ratings.write_parquet(tmp_path / "ratings.parquet")
    engine = ["--engine", "ray", "--address", cluster.address, "--workers", 1]
    portable = {**os.environ, "GMPL_KERNEL": "portable"}
    done = cli("train", "ratings.parquet", *engine, status=2, env=portable)
    assert "GMPL_KERNEL=portable" in done.stderr.splitlines()[-1]


def test_another_version_is_refused(cluster, data, monkeypatch):
    monkeypatch.setattr(gmpl._core, "VERSION", "99.0.0")
    with pytest.raises(gmpl.Error, match=r"has 99\.0\.0.*install the same version"):
        on_ray(data, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
@pytest.mark.parametrize("unseen", ["store", "temporary files"])
def test_a_folder_that_a_node_cannot_see(cluster, ratings, tmp_path, monkeypatch, unseen):
    # A path that leads somewhere else in every other process.
    monkeypatch.chdir(tmp_path)
    private = Path("/proc/self/cwd/private")
    private.mkdir()
    data = gmpl.read(ratings, store=(private if unseen == "store" else tmp_path) / "store")
    if unseen != "store":
        monkeypatch.setenv("GMPL_TMPDIR", str(private))
    with pytest.raises(gmpl.MissingFileError, match=f"worker 1 on .*cannot see the .*{unseen}"):
        on_ray(data, 1)
    assert_no_actor_is_left()


def test_too_few_cpus(cluster, data):
    with pytest.raises(gmpl.OptionError, match=r"4 CPU\(s\) on 3 node.*too few for 5 worker"):
        on_ray(data, 5)
    with pytest.raises(gmpl.OptionError, match=r"too few for 1 worker\(s\) of 3 thread"):
        on_ray(data, 1, threads=3)


def test_cpus_that_other_work_holds(cluster, data, monkeypatch):
    monkeypatch.setattr(pool, "START_SECONDS", 1)
    held = ray.util.placement_group([{"CPU": NODE_CPUS}] * 2)
    try:
        assert held.wait(120)
        with pytest.raises(gmpl.Error, match="free the CPUs that other work holds"):
            on_ray(data, 1)
    finally:
        ray.util.remove_placement_group(held)
    assert_no_actor_is_left()


def test_an_address_that_is_not_the_connections(cluster, data):
    with pytest.raises(gmpl.OptionError, match="is connected to the Ray cluster at"):
        gmpl.fit(data, engine=gmpl.Ray(address="127.0.0.1:1"))


def test_parts_of_passes_and_refining_give_the_local_bits(cluster):
    shape = Synthetic(users=4000, items=2000, entries=3_200_000, rank=3)
    large = gmpl.read(pl.concat(shape.batches()))
    local = gmpl.fit(large, rank=3)
    assert (local.history["share"].min(), local.info.refit_passes) == (0.125, 1)
    assert local.info.refine_share > 0
    assert bits(on_ray(large, 2, rank=3)) == bits(local)
