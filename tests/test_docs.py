"""Runs the examples of the README, the docs, the docstrings and the commands' help.

A page's examples share a folder of sample files, and their variables. The output that a page shows
must have the words that are printed, but its figures may differ, as they do between kernels. A line
of `...` stands for any lines. To write today's output into the pages:

    REFRESH_DOCS=1 pytest tests/test_docs.py -k page
"""

import doctest
import inspect
import io
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import warnings
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from functools import cached_property
from pathlib import Path

import gmpl
import gmpl.sklearn
import pytest
from gmpl.cli import commands
from gmpl.cli.train import train

ROOT = Path(__file__).resolve().parents[1]
# Code, and then perhaps its output; or a command, and the lines up to the next.
EXAMPLE = re.compile(
    r"^```python\n(?P<code>(?s:.*?))^```\n(?:\n```text\n(?P<printed>(?s:.*?))^```)?"
    r"|^\$ (?P<command>(?:gmpl|head)\b(?:.*\\\n)*.*)\n(?P<output>(?:(?!\$ |```).*\n)*)",
    re.MULTILINE,
)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [page for page in PAGES if EXAMPLE.search(page.read_text(encoding="utf-8"))]
REFERENCE = ROOT / "docs/reference.md"
PUBLIC = {name: getattr(module, name) for module in (gmpl, gmpl.sklearn) for name in module.__all__}
FIGURE = r"-?\d[\d.,]*(?:e[-+]?\d+)?"
# Docstrings are held to their counts and rounded figures too.
UNSTEADY = r"\d+\.(?:\d{3,}|(?= ))|(?<=[mu])\d+"


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    runpy.run_path(str(ROOT / "docs/sample_data.py"))["write_all"](folder)
    return folder


@pytest.fixture
def among_samples(samples, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(samples, tmp_path / "work"))


@contextmanager
def terminal(warning_prefix):
    """Gathers stdout, stderr and gmpl's warnings, in their order."""
    screen = io.TextIOWrapper(io.BytesIO(), "utf-8", newline="", write_through=True)
    with redirect_stdout(screen), redirect_stderr(screen), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", gmpl.DataWarning)
        warnings.showwarning = lambda message, *_: print(f"{warning_prefix}: {message}")
        yield lambda: screen.buffer.getvalue().decode()


def run_code(code, names, page, line):
    with terminal("DataWarning") as printed:
        # Padded, so that a traceback names the page's own line.
        exec(compile("\n" * line + code, str(page), "exec"), names)
        return printed()


def run_command(command, *, fails=False):
    """In this process, unless it takes a shell, an exit status or a budget of its own."""
    if command.startswith("gmpl") and not fails and not re.search(r"[|&<>*]|--memory", command):
        arguments = shlex.split(command.replace("\\\n", ""), comments=True)[1:]
        with terminal("gmpl: warning") as printed:
            commands.main(arguments, prog_name="gmpl", standalone_mode=False)
            return printed()
    script = f'gmpl() {{ {shlex.quote(sys.executable)} -m gmpl "$@"; }}; exec 2>&1; {command}'
    # Given the bare name, Windows would prefer WSL's, which cannot run this Python.
    bash = shutil.which("bash") or pytest.skip("needs bash")
    done = subprocess.run([bash, "-c", script], capture_output=True, encoding="utf-8")
    assert done.returncode == (2 if fails else 0), f"{command}\n{done.stdout}"
    return done.stdout


def words(text, figure=FIGURE):
    """Without the figures, and the widths that follow from them."""
    return re.sub(r"[ ─═]+", "", re.sub(figure, "#", text))


def cut_like(shown, printed):
    """The printed lines, but for those that `shown` passes over."""
    left, kept = printed.splitlines(), []
    for line in shown.splitlines():
        if line == "...":
            kept.append(line)
            continue
        while kept[-1:] == ["..."] and len(left) > 1 and words(left[0]) != words(line):
            del left[0]
        kept += left[:1]
        del left[:1]
    return "".join(f"{line.rstrip()}\n" for line in (kept if kept[-1] == "..." else kept + left))


@pytest.mark.usefixtures("among_samples")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_shows_what_its_examples_print(page):
    text, names = page.read_text(encoding="utf-8"), {"__name__": "__main__", "gmpl": gmpl}

    def with_todays_output(example):
        group = "output" if example["command"] else "printed"
        if example["command"]:
            printed = run_command(example["command"], fails="gmpl: error:" in example[group])
        else:
            line = text.count("\n", 0, example.start("code"))
            printed = run_code(example["code"], names, page, line)
        if not example[group]:
            return example[0]
        start, end = example.span(group)
        today = cut_like(example[group], printed)
        return text[example.start() : start] + today + text[end : example.end()]

    refreshed = EXAMPLE.sub(with_todays_output, text)
    if os.environ.get("REFRESH_DOCS"):
        page.write_text(refreshed, encoding="utf-8")
        pytest.skip("the page was rewritten, and not checked")
    assert words(text).splitlines() == words(refreshed).splitlines()


class Checker(doctest.OutputChecker):
    def check_output(self, want, got, optionflags):
        return words(want, UNSTEADY) == words(got, UNSTEADY)


@pytest.mark.usefixtures("among_samples")
@pytest.mark.filterwarnings("ignore:Training was stopped:gmpl.DataWarning")
@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_shows_what_its_examples_give(name):
    runner = doctest.DocTestRunner(Checker(), verbose=False)
    for example in doctest.DocTestFinder().find(PUBLIC[name], name, globs={"gmpl": gmpl}):
        runner.run(example)
    assert not runner.failures


@pytest.mark.usefixtures("among_samples")
# The demonstration takes seconds, and has a test of its own.
@pytest.mark.parametrize("name", sorted(set(commands.commands) - {"demo"}))
def test_the_examples_in_a_commands_help_run(name):
    examples = re.findall(r"\$ (gmpl .*)", run_command(f"gmpl {name} --help"))
    assert any(example.startswith(f"gmpl {name} ") for example in examples)
    for example in examples:
        assert "gmpl: warning" not in run_command(example)


def test_the_flags_of_train_are_grouped():
    sections = run_command("gmpl train --help").split("\n\n")
    flags = [len(re.findall(r"^  -", section, re.MULTILINE)) for section in sections]
    # FILE is a parameter and no flag, and --help the reverse.
    assert sum(flags) == len(train.params)
    assert max(flags) <= 10


def members():
    """Every public function, method and property, and the classes, by their full names."""
    for name, public in PUBLIC.items():
        yield name, public
        for member, value in vars(public).items() if inspect.isclass(public) else ():
            is_ours = getattr(value, "__module__", "").startswith("gmpl")
            if member[0] != "_" and (is_ours or isinstance(value, property | cached_property)):
                yield f"{name}.{member}", value


def test_every_public_name_parameter_and_result_is_described():
    missing = []
    for name, member in members():
        text = member.__doc__ or ""
        needs = [r"\w"]
        if inspect.isfunction(member) or name in gmpl.sklearn.__all__:
            signature = inspect.signature(member)
            needs += [rf"^ +\**{it}: " for it in signature.parameters if it != "self"]
            needs += [] if signature.return_annotation is None else ["Returns:"]
            needs += [] if name.startswith("GMPL") and "." in name else [">>> "]
        missing += [(name, need) for need in needs if not re.search(need, text, re.MULTILINE)]
    assert not missing


def test_the_reference_is_up_to_date():
    todays_page = runpy.run_path(str(ROOT / "docs/make_reference.py"))["todays_page"]()
    is_current = REFERENCE.read_text(encoding="utf-8") == todays_page
    assert is_current, "docs/reference.md is stale; run: python docs/make_reference.py"


def test_the_reference_has_every_public_name_and_command():
    page = REFERENCE.read_text(encoding="utf-8")
    described = set(re.findall(r"^(?:### |- `)(\w+)", page, re.MULTILINE))
    assert set(PUBLIC) <= described, "add the name to CHAPTERS in docs/make_reference.py"
    assert set(commands.commands) <= set(re.findall(r"`(\w+)`", page.partition("COMMAND")[0]))
