"""Choosing an engine, and the Ray that gmpl starts where there is no cluster."""

import ipaddress
import json
import os
import secrets
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import gmpl
import pytest
from gmpl._train.ray.placement import Placement, place

# Trains on a private Ray and, during a pass, lists what all of its processes have open.
ON_A_PRIVATE_RAY = """
import json, os, signal, sys
import gmpl, ray, psutil
from gmpl._train.ray.pool import WorkerPool, command_name

send, seen = WorkerPool.send, {}

def spy(self, text):
    if command_name(text) == "pass" and not seen:
        seen["children"] = psutil.Process().children(recursive=True)
        seen["commands"], seen["hosts"] = [], []
        for process in [psutil.Process(), *seen["children"]]:
            try:
                seen["commands"].append(" ".join(process.cmdline()))
                for link in process.net_connections("inet"):
                    seen["hosts"] += [end.ip for end in (link.laddr, link.raddr) if end]
            except psutil.NoSuchProcess:
                pass
    send(self, text)

WorkerPool.send = spy
data = gmpl.read(sys.argv[1])
models = [gmpl.fit(data, engine=engine, max_passes=5) for engine in ("ray", "local")]
assert models[0].user_factors.tobytes() == models[1].user_factors.tobytes()
assert not ray.is_initialized()
assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
assert os.environ.get("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER") is None
_, alive = psutil.wait_procs(seen.pop("children"), timeout=30)
assert all(process.status() == psutil.STATUS_ZOMBIE for process in alive), alive
print(json.dumps(seen))
"""


def python(script, *arguments, tries=4, **environment):
    plain = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    # Ray would otherwise save a token of its own in the home folder.
    plain["RAY_AUTH_TOKEN"] = secrets.token_hex(32)
    command = [sys.executable, "-c", script, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=plain | environment)
    # Ray gives a node a fixed time to start, which a busy machine can miss.
    if tries > 1 and "timed out during startup" in done.stderr:
        return python(script, *arguments, tries=tries - 1, **environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def file(ratings, tmp_path):
    ratings.write_parquet(tmp_path / "ratings.parquet")
    return tmp_path / "ratings.parquet"


@pytest.fixture
def closed_address():
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{bound.getsockname()[1]}"


def test_the_local_engine_never_imports_ray(file):
    script = (
        "import sys, gmpl, gmpl.cli; gmpl.fit(sys.argv[1], max_passes=2); gmpl.Ray(workers=2);"
        "print('ray' in sys.modules)"
    )
    assert python(script, file) == "False\n"


@pytest.mark.slow
def test_a_private_ray_stays_on_loopback_and_leaves_nothing(file):
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        seen = json.loads(python(ON_A_PRIVATE_RAY, file, RAY_TMPDIR=folder))
        assert not list(Path(folder).glob("gmpl-ray-*"))
    hosts = {ipaddress.ip_address(host.removeprefix("::ffff:")) for host in seen["hosts"]}
    assert hosts
    assert all(host.is_loopback for host in hosts), hosts
    assert any("raylet" in command for command in seen["commands"])
    assert not any("dashboard/dashboard.py" in command for command in seen["commands"])


def test_a_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(gmpl.MissingExtraError, match=r"pip install 'gmpl\[ray\]'"):
        gmpl.fit("never-read.csv", engine="ray")


def test_an_unreachable_cluster(cli, file, closed_address):
    done = cli("train", file, "--engine", "ray", "--address", closed_address, status=2)
    assert f"no Ray cluster answers at {closed_address}" in done.stderr.splitlines()[-1]


def test_the_address_in_the_environment_is_used(monkeypatch, closed_address):
    monkeypatch.setenv("RAY_ADDRESS", closed_address)
    with pytest.raises(gmpl.Error, match=f"no Ray cluster answers at {closed_address}"):
        gmpl.fit("never-read.csv", engine="ray")


@pytest.mark.parametrize(
    "options",
    [
        {"workers": 0},
        {"workers": 1.5},
        {"address": "localhost"},
        {"address": "localhost:99999"},
        {"address": "ray://localhost:10001"},
        {"address": 6379},
    ],
)
def test_bad_options(options):
    with pytest.raises(gmpl.OptionError, match=f"{next(iter(options))} must be"):
        gmpl.Ray(**options)


def test_an_unknown_engine():
    with pytest.raises(gmpl.OptionError, match="engine must be one of 'local', 'ray'"):
        gmpl.fit("never-read.csv", engine="spark")


def test_cluster_flags_need_the_engine(cli, file):
    assert "--engine ray" in cli("train", file, "--workers", 2, status=2).stderr


@pytest.mark.parametrize(
    ("cpus", "partitions", "workers", "threads", "expected"),
    [
        ([0, 8, 8], 128, None, None, Placement(2, 8)),
        ([4, 16], 128, None, None, Placement(2, 8)),
        ([8, 8], 128, 4, None, Placement(4, 4)),
        ([8, 8], 128, None, 3, Placement(4, 3)),
        ([64] * 8, 16, None, None, Placement(8, 2)),
        ([2, 2], 1, 3, 8, Placement(1, 1)),
    ],
)
def test_placement(cpus, partitions, workers, threads, expected):
    assert place(cpus, partitions, workers, threads) == expected
