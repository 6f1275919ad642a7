"""The threads and memory that a call takes when it is given none."""

import sys

import joblib
import pytest
from gmpl._runtime import system

GIB = 1 << 30


@pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")
def test_a_limit_above_a_containers_own_group_counts(tmp_path, monkeypatch):
    for name, text in {
        "proc/self/cgroup": "4:memory:/pod/job\n",
        "cgroup/memory/memory.limit_in_bytes": "9223372036854771712\n",
        "cgroup/memory/memory.stat": f"hierarchical_memory_limit {3 * GIB}\ntotal_rss {GIB}\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text, "utf-8")
    monkeypatch.setattr(system, "_machine_room", lambda: 64 * GIB)
    monkeypatch.setattr(system, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(system, "_CGROUPS", tmp_path / "cgroup")
    assert system.available_bytes() == 2 * GIB


@pytest.mark.parametrize(("backend", "jobs"), [("loky", 1), ("loky", 3), ("threading", 4)])
def test_a_joblib_worker_takes_its_share(backend, jobs, monkeypatch):
    from gmpl._runtime import budget

    def defaults():
        """On a machine of 12 cores and 16 GiB."""
        from gmpl._runtime import budget

        budget._machine = lambda second: (12, 0, 16 * GIB)
        offer = budget._offer()
        return offer.threads, offer.budget

    # Has the real one put back.
    monkeypatch.setattr(budget, "_machine", budget._machine)
    shares = joblib.Parallel(jobs, backend=backend)(joblib.delayed(defaults)() for _ in range(jobs))
    assert set(shares) == {(12 // jobs, 12 * GIB // jobs)}
    assert defaults() == (12, 12 * GIB)
