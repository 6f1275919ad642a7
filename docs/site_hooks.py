"""For MkDocs: brings in the README, the changelog and the files that pages link to."""

import os
import re
from pathlib import Path

from mkdocs.structure.files import File

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
_OUTER_PAGES = {ROOT / "README.md": "index.md", ROOT / "CHANGELOG.md": "CHANGELOG.md"}
_LINK_TARGET = re.compile(r"(?<=\]\()[\w./-]+(?=[#)])")


def _place_in_site(path):
    """None for what is no file of the repository, so that a link to it fails the build."""
    if not path.is_file() or not path.is_relative_to(ROOT):
        return None
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    # As text, which a browser shows.
    return _OUTER_PAGES.get(path) or f"repository/{path.relative_to(ROOT).as_posix()}.txt"


def _linked(page, target):
    return Path(os.path.normpath(page.parent / target))


def on_files(files, config):
    outer = set(_OUTER_PAGES)
    for page in [*_OUTER_PAGES, *DOCS.glob("*.md")]:
        targets = _LINK_TARGET.findall(page.read_text(encoding="utf-8"))
        outer |= {_linked(page, target) for target in targets}
    for path in sorted(outer):
        if not path.is_relative_to(DOCS) and (place := _place_in_site(path)):
            files.append(File.generated(config, place, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, page, **_):
    source = Path(page.file.abs_src_path).resolve()
    return _LINK_TARGET.sub(lambda it: _place_in_site(_linked(source, it[0])) or it[0], markdown)
