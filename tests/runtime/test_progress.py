"""The progress display says how much of tuning is left, where that is known."""

import json
import re
import sys

import gmpl
import pytest
from gmpl._runtime.progress import Display

pytestmark = pytest.mark.filterwarnings("ignore::gmpl.DataWarning")


class Watched(Exception):
    pass


@pytest.fixture
def first_line(monkeypatch):
    """What a fit first shows of its tuning. It ends there."""

    def show(_, stage, details, fraction):
        if stage == "tuning":
            raise Watched(details, fraction)

    def run(data, **options):
        monkeypatch.setattr(Display, "show", show)
        with pytest.raises(Watched) as caught:
            gmpl.fit(data, threads=1, **options)
        return caught.value.args

    return run


def steps(pattern, details):
    return map(int, re.match(pattern, details).groups())


def test_a_search_for_lists_knows_its_sweeps(parts, first_line):
    long = gmpl.Tuning(particles=2, max_iterations=100_001)
    details, fraction = first_line(parts[0], objective="ranking", rank=8, tuning=long)
    done, total = steps(r"sweep (\d+) of about (\d+) ", details)
    # The first turn, a line search of two to four more, the swarm, and the last turn.
    assert total in [6 + 2 * turns + 400_000 + 4 for turns in (2, 3, 4)]
    assert fraction == done / total


@pytest.mark.parametrize("limit", [None, 10**6])
def test_passes_until_a_stall_are_bounded_only_by_a_limit(parts, first_line, limit):
    long = gmpl.Tuning(particles=10_000)
    details, fraction = first_line(parts[0], tuning=long, max_passes=limit)
    if limit is None:
        assert re.match(r"pass \d+  η", details) and fraction is None
    else:
        done, total = steps(r"pass (\d+) of at most (\d+) ", details)
        assert (total, fraction) == (limit, done / limit)


def test_a_log_gets_the_share_that_is_done(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: False)
    status = {"stage": "refitting", "done": 1, "total": 4, "entries_per_second": 2e6}
    Display(True).watch(json.dumps(status | {"learning_rate": None, "validation_ndcg": None}))
    assert capsys.readouterr().err == "refitting sweep 1 of 4  2M entries/s 25%\n"
