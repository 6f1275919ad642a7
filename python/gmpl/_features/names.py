"""What a column's name says about how to take its cells."""

import re

from gmpl._ingest.cells.column_names import is_id_name, plain_name, role_of

_CODE = re.compile(r"(?i)(.*[\W_])?((zip|post|postal|area)?code|zip|isbn|sku)")


def names_labels(name: str) -> bool:
    """Whether the cells are labels, even if they are digits. `:token` is RecBole's type."""
    return _names_code(name) or name.endswith(":token") or names_label_lists(name)


def names_label_lists(name: str) -> bool:
    """As "genre_ids" does, and RecBole's type `:token_seq`."""
    singular = name[:-1] if name.endswith(("s", "S")) else ""
    return _names_code(singular) or name.endswith(":token_seq")


def names_vectors(name: str) -> bool:
    return name.endswith(":float_seq")


def _names_code(name: str) -> bool:
    # Without a break before it, "id" may end any word, such as "paid".
    is_known_id = plain_name(name).endswith("id") and role_of(name) is not None
    return is_id_name(name) or is_known_id or _CODE.fullmatch(name) is not None
