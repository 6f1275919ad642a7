"""The layers of the core, and what `lint-imports` cannot see of the package's."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
CORE = ROOT / "rust/core/src"
PACKAGE = ROOT / "python/gmpl"
LIB = (CORE / "lib.rs").read_text("utf-8")
LAYERS = re.findall(r"`(\w+)`", LIB.partition("only those below it:")[2].partition(".\n")[0])
REEXPORTED = {
    name: module
    for module, names in re.findall(r"pub use (\w+)::(.*);", LIB)
    for name in re.findall(r"[A-Z]\w+", names)
}
FOLDERS = sorted(file.parent for file in CORE.rglob("mod.rs"))


def names_after(prefix, code):
    """What follows a path's `prefix`, alone or in braces."""
    names = set()
    for group, single in re.findall(rf"(?<![\w:]){prefix}(?:\{{([^;]*)\}};|(\w+))", code):
        while "{" in group:
            group = re.sub(r"\{[^{}]*\}", "", group)
        names |= {single, *(path.strip().partition("::")[0] for path in group.split(","))}
    return names


def names_used(code, folder, depth):
    """The names that a file takes from `folder`, a path in the core, `depth` modules above it."""
    code = re.sub(r"//.*", "", code)
    # A `super` in a module of tests only leads back to the file.
    outside_tests = re.split(r"#\[cfg\(test\)\]\s*mod \w+ \{", code)[0]
    from_root = "".join(f"{part}::" for part in ("crate", *folder))
    return names_after(from_root, code) | names_after("super::" * depth, outside_tests)


def modules_used(code, depth):
    """The core's top-level modules that a file names, `depth` modules below the root."""
    return {REEXPORTED.get(name, name) for name in names_used(code, (), depth)} & set(LAYERS)


def depth_in(folder, file):
    return len(file.relative_to(folder).parts) - (file.name == "mod.rs")


def imports_within(folder):
    """For each module of a folder, the others there that it names, or whose items it names."""
    front = (folder / "mod.rs").read_text("utf-8")
    homes = {module: module for module in re.findall(r"(?m)^(?:pub\S* )?mod (\w+);", front)}
    imports = {module: set() for module in homes}
    for module, names in re.findall(r"(?m)^(?:pub\S* )?use (\w+)::([^;]*);", front):
        if module in imports:
            homes |= dict.fromkeys(re.findall(r"\w+", names), module)
    for module, used in imports.items():
        for file in [*folder.glob(f"{module}.rs"), *(folder / module).rglob("*.rs")]:
            path = folder.relative_to(CORE).parts
            names = names_used(file.read_text("utf-8"), path, depth_in(folder, file))
            used.update(homes[name] for name in names & homes.keys() if homes[name] != module)
    return imports


def test_every_way_to_name_a_module_is_seen():
    code = "use crate::{Error, ids::{A, model}, view};\nuse super::super::train;\ncrate::sys::f()"
    assert modules_used(code, 2) == {"base", "ids", "view", "train", "sys"}


def test_every_module_of_the_core_has_a_layer():
    assert sorted(LAYERS) == sorted(re.findall(r"(?m)^(?:pub )?mod (\w+);", LIB))


@pytest.mark.parametrize("layer", LAYERS)
def test_a_module_of_the_core_uses_only_those_below_it(layer):
    files = list((CORE / layer).rglob("*.rs"))
    assert files
    for file in files:
        used = modules_used(file.read_text("utf-8"), depth_in(CORE, file))
        assert used <= set(LAYERS[LAYERS.index(layer) :]), file


def test_imports_within_a_folder_are_seen():
    imports = imports_within(CORE / "train")
    assert {"objective", "checkpoint"} <= imports["training"]
    assert "run" in imports["stage"]
    assert "training" in imports["cluster"]


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.relative_to(CORE).as_posix())
def test_the_modules_of_a_folder_form_no_ring(folder):
    graphlib.TopologicalSorter(imports_within(folder)).prepare()


def imports_in(file):
    """Each imported name in full."""
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_only_the_command_imports_the_whole_package():
    for file in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("cli/*.py")):
        whole = {name for name in imports_in(file) if re.fullmatch(r"gmpl(\.\w+)?", name)}
        assert whole <= {"gmpl._core"}, file


def test_no_private_name_is_imported_from_another_module():
    for file in PACKAGE.rglob("*.py"):
        private = {name for name in imports_in(file) if re.fullmatch(r"gmpl.*\._[^._]\w*", name)}
        assert private <= {"gmpl._core"}, file
