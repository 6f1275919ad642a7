"""gmpl on two cores: as local threads, or as Ray workers on loopback."""

import contextlib
import logging
import os
import secrets
import tempfile
import time
import zlib
from pathlib import Path

import gmpl
import ray
from gmpl._train.ray.connection import loopback_only
from ray.cluster_utils import Cluster


class _Commands(logging.Handler):
    """Collects the costs that the engine logs for each command to its workers."""

    def __init__(self):
        super().__init__()
        self.costs = []

    def emit(self, record):
        self.costs.append(record.args)

    def per_pass(self, field=None):
        commands = [cost for cost in self.costs if cost["command"] not in ("load", "unload")]
        passes = sum(cost["command"] == "pass" for cost in commands)
        return sum(cost[field] if field else 1 for cost in commands) / max(passes, 1)


@contextlib.contextmanager
def _running_ray(nodes):
    """A cluster that is up before the clock starts, and gone before a local run."""
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as folder:
        os.environ.pop("RAY_ADDRESS", None)
        os.environ.update(RAY_TMPDIR=folder, RAY_AUTH_TOKEN=secrets.token_hex(32))
        with loopback_only():
            cluster = Cluster()
            try:
                for _ in range(nodes):
                    cluster.add_node(
                        num_cpus=2 // nodes, include_dashboard=False, object_store_memory=512 << 20
                    )
                ray.init(cluster.address, logging_level=logging.ERROR, log_to_driver=False)
                yield
            finally:
                ray.shutdown()
                cluster.shutdown()


def _time_fit(store, **options):
    commands, log = _Commands(), logging.getLogger("gmpl.cluster")
    log.setLevel(logging.DEBUG)
    log.handlers, log.propagate = [commands], False
    data = gmpl.read(store)
    began = time.perf_counter()
    model = gmpl.fit(data, memory="4GiB", refit=False, refine=False, **options)
    seconds, ends = time.perf_counter() - began, model.history["seconds"]
    # With validation, keeping the best factors and any checkpoint.
    per_pass = (ends[-1] - ends[0]) / (len(ends) - 1)
    return {
        "fit": seconds,
        "per_pass": per_pass,
        "outside_passes": seconds - len(ends) * per_pass,
        "messages": commands.per_pass("messages"),
        "bytes": commands.per_pass("bytes"),
        "calls": 2 * commands.per_pass(),
        "driver_cpu": commands.per_pass("driver_cpu_seconds"),
        "factors": zlib.crc32(model.user_factors.tobytes() + model.item_factors.tobytes()),
    }


def fit(stores: list[Path], nodes: int, passes: int) -> list[dict]:
    """The timing of each store. With no nodes, on local threads."""
    # Ray's own processes inherit this, so their work counts against the workers.
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    options = {"engine": gmpl.Ray(workers=2), "threads": 1} if nodes else {"threads": 2}
    with _running_ray(nodes) if nodes else contextlib.nullcontext():
        return [_time_fit(store, max_passes=passes, **options) for store in stores]
