"""The web service that the recommender guide shows."""

import json
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import pytest

GUIDE = Path(__file__).resolve().parents[2] / "docs/recommender.md"


@pytest.fixture
def port(ranker, tmp_path):
    (code,) = re.findall(r'```py title="service.py"\n(.*?)```', GUIDE.read_text("utf-8"), re.DOTALL)
    (tmp_path / "service.py").write_text(code, "utf-8")
    ranker.save(tmp_path / "shop.gmpl")
    command = [sys.executable, "service.py", "0"]
    with (
        (tmp_path / "log").open("w", encoding="utf-8") as log,
        subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=log) as service,
    ):
        try:
            address = service.stdout.readline().decode().strip()
            assert address, (tmp_path / "log").read_text("utf-8")
            yield urlsplit(address).port
        finally:
            service.kill()


@pytest.mark.slow
def test_it_answers_several_threads_with_the_model_s_lists(ranker, port):
    def ask(request):
        connection = HTTPConnection("127.0.0.1", port, timeout=60)
        try:
            connection.request("GET", f"/?{urlencode(request, doseq=True)}")
            return json.load(connection.getresponse())
        finally:
            connection.close()

    baskets = [[], [1, 5], [2, "new", 6], range(3, 60, 4)]
    requests = [{"user": user, "item": it} for user in [*range(25), "guest"] for it in baskets]
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(ask, requests))
    expected = [ranker.recommend(it["user"], recent=it["item"])["item"] for it in requests]
    assert answers == [items.to_list() for items in expected]
