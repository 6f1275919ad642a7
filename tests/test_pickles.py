"""Pickles name classes by their modules, and those of every release must keep loading."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("_train.complete", "complete"),
        ("_train.completion.filler", "Filler"),
        ("_train.completion.shared", "SharedScale"),
        ("account", "ModelInfo"),
        ("cluster.options", "Ray"),
        ("compare", "compare"),
        ("comparison", "Comparison"),
        ("complete", "complete"),
        ("dataset", "DatasetInfo"),
        ("errors", "DataError"),
        ("evaluation", "Evaluation"),
        ("fit", "fit"),
        ("ingest.source", "EmptyError"),
        ("read", "read"),
        ("tuning", "Tuning"),
    ],
)
def test_a_former_module_gives_its_name_before_gmpl_is_imported(module, name):
    pickled = f"cgmpl.{module}\n{name}\n.".encode()
    script = (
        f"import pickle; found = pickle.loads({pickled!r}); import gmpl;"
        f"assert found is getattr(gmpl, {name!r}, found) and callable(gmpl.fit);"
        "print(found.__name__)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == name
