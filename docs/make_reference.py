"""Writes the docstrings into the reference page: python docs/make_reference.py."""

import ast
import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from textwrap import dedent
from typing import get_args

import gmpl
import gmpl.sklearn

PAGE = Path(__file__).resolve().with_name("reference.md")
MARK = "<!-- The rest is written from the docstrings by: python docs/make_reference.py -->\n"
PUBLIC = {name: getattr(module, name) for module in (gmpl, gmpl.sklearn) for name in module.__all__}
CHAPTERS = {
    "Reading": ["read", "Dataset", "DatasetInfo"],
    "Training": ["fit", "Interrupted", "Ray", "Tuning"],
    "Models": ["load", "Model", "Evaluation", "ModelInfo"],
    "Tables and scikit-learn": ["complete", "GMPLImputer", "GMPLRegressor"],
    "The paper's experiment": ["compare", "Comparison"],
}
# The head of the page describes these once.
COMMON_OPTIONS = {"threads", "memory", "progress"}


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _sections(docstring: str) -> dict[str, str]:
    """The text under each heading, such as `Args`. What comes before them is under ""."""
    parts = ["", *re.split(r"^([A-Z]\w+):\n", inspect.cleandoc(docstring), flags=re.MULTILINE)]
    return {head: dedent(text).strip() for head, text in zip(parts[::2], parts[1::2], strict=True)}


def _items(section: str) -> list[tuple[str, str]]:
    """The name and the text of each `name: text`, which may go on in indented lines."""
    items = (_one_line(item).partition(": ") for item in re.split(r"\n(?=\S)", section) if item)
    return [(name, text) for name, _, text in items]


def _fields(cls: type) -> list[tuple[str, str]]:
    """The name and the docstring of each field, which only the source has."""
    body = ast.parse(inspect.getsource(cls)).body[0].body
    return [
        (field.target.id, _one_line(below.value.value))
        for field, below in pairwise(body)
        if isinstance(field, ast.AnnAssign) and isinstance(below, ast.Expr)
    ]


def _bullets(items: list[tuple[str, str]]) -> str:
    return "\n".join(f"- `{name}`: {text}" for name, text in items)


def _signature(name: str, function: object) -> str:
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return f"`{name}{inspect.Signature(parameters)}`".replace("'", '"')


def _choices(annotation: object) -> Iterator[str]:
    """The words that a `Literal` in the annotation allows, in quotes."""
    for part in get_args(annotation):
        yield from [f'"{part}"'] if isinstance(part, str) else _choices(part)


def _arguments(function: object, section: str) -> Iterator[tuple[str, str]]:
    """The signatures are shown without types, so a text that lacks the choices gets them."""
    for name, text in _items(section):
        if name in COMMON_OPTIONS:
            continue
        parameter = inspect.signature(function).parameters[name.lstrip("*")]
        choices = list(_choices(parameter.annotation))
        lacks_them = len(choices) > 1 and sum(choice in text for choice in choices) < 2
        yield name, f"{text} One of {', '.join(choices)}." if lacks_them else text


def _description(public: object) -> Iterator[str]:
    sections = _sections(public.__doc__)
    yield sections[""]
    attributes = _items(sections.get("Attributes", ""))
    yield _bullets([*_arguments(public, sections.get("Args", "")), *attributes])
    if "Returns" in sections:
        yield f"Returns: {_one_line(sections['Returns'])}"
    for verb in ("Raises", "Warns"):
        yield from (f"{verb} `{name}`: {text}" for name, text in _items(sections.get(verb, "")))


def _function(name: str, function: object, level: int) -> Iterator[str]:
    yield f"{'#' * level} {name}"
    yield _signature(name, function)
    yield from _description(function)


def _class(name: str, cls: type) -> Iterator[str]:
    yield f"### {name}"
    if "Args" in _sections(cls.__doc__):
        yield _signature(name, cls)
    yield from _description(cls)
    members = {key: member for key, member in vars(cls).items() if not key.startswith("_")}
    properties = [
        (key, _one_line(_sections(member.__doc__)[""]))
        for key, member in members.items()
        if isinstance(member, property | cached_property)
    ]
    yield _bullets(_fields(cls) + properties)
    for key, member in members.items():
        if inspect.isfunction(member) and member.__module__.startswith("gmpl"):
            yield from _function(f"{name}.{key}", member, level=4)


def _error(name: str) -> tuple[str, str]:
    bases = [f"`{base.__name__}`" for base in PUBLIC[name].__bases__ if base is not gmpl.Error]
    summary = _one_line(_sections(PUBLIC[name].__doc__)[""])
    return name, f"{summary} ({', '.join(bases)})"


def _paragraphs() -> Iterator[str]:
    for chapter, names in CHAPTERS.items():
        yield f"## {chapter}"
        for name in names:
            public = PUBLIC[name]
            is_class = inspect.isclass(public)
            yield from _class(name, public) if is_class else _function(name, public, level=3)
    yield "## Errors and warnings"
    errors = [name for name in PUBLIC if name.endswith(("Error", "Warning"))]
    yield _bullets([_error(name) for name in sorted(errors, key=lambda name: name != "Error")])


def todays_page() -> str:
    head = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    return head + MARK + "".join(f"\n{paragraph}\n" for paragraph in _paragraphs() if paragraph)


if __name__ == "__main__":
    PAGE.write_text(todays_page(), encoding="utf-8")
