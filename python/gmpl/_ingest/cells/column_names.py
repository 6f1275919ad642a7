"""What the name of a column says about its role."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal

Role = Literal["user", "item", "value", "time", "weight", "context"]
# Those that are detected. A column is the weight or the context only if an option says so.
ROLES: tuple[Role, ...] = ("user", "item", "value", "time")

# For each role, groups of words from the surest to the least sure.
_WORDS: dict[Role, tuple[str, ...]] = {
    "user": (
        "user uid usr",
        "customer cust reviewer member visitor client rater respondent consumer shopper buyer "
        "listener viewer reader player student learner patient person participant subscriber "
        "critic voter nutzer benutzer kunde usuario utilisateur utente cliente gebruiker",
        "account profile subject row u userpseudo",
    ),
    "item": (
        "item iid",
        "movie film product book isbn asin sku song track anime game business joke article recipe "
        "restaurant hotel beer wine video app course question service venue place show mid pid "
        "artikel produkt producto produit pelicula prodotto",
        "artist album parentasin content title col column stockcode problem exercise",
    ),
    "value": (
        "rating ratings value",
        "score stars star rate overall grade bewertung valor valeur wert",
        "val weight count plays playcount preference relevance label quantity "
        "correct iscorrect vote note nota voto r",
    ),
    "time": (
        "timestamp time datetime unixtime unixreviewtime ts epoch",
        "date ratedat createdat created datum fecha zeit",
        "updatedat",
    ),
}
_RANKS = {
    word: (role, 2 * rank)
    for role, groups in _WORDS.items()
    for rank, group in enumerate(groups)
    for word in group.split()
}
_ID_FORM = re.compile(r"(?:id)?(.+?)(?:ids?|idx|index|key|code|no|nr|num|number|uuid|s)?")
_NAME_FORM = re.compile(r"(.+?)(?:name|title)")
_VALUE_FORM = re.compile(r".+(?:rating|score|stars|overall)|rating(?:value|outof\d+|\d+)")
_TIME_FORM = re.compile(r".+(?:timestamp|datetime|date|time)|(?:timestamp|date).+")
_DATE_FORM = re.compile(r"(?i:timestamp|(event|action).?time|(?<![\W_]to)[\W_]date)$|(?<!To)Date$")
_INDEX_FORM = re.compile(r"|Unnamed: 0(\.\d+)?|__index_level_0__|index|level_0|\.\.\.1")
_TOTAL_FORM = re.compile(
    r"(grand )?totals?:?|sum|gesamt(ergebnis|summe)?|summe|eindtotaal|totale complessivo"
    r"|total (result|g[eé]n[eé]ral|geral)",
    re.IGNORECASE,
)
_MARGIN_FORM = re.compile(r"All|\(all\)|(?i:average|mean)")
_PIVOT_CORNERS = (
    *("rowlabels", "zeilenbeschriftungen", "etiquettesdelignes", "etiquetasdefila"),
    *("etichettediriga", "rotulosdelinha", "rijlabels"),
)
_COUNTER_NAMES = ("id", "no", "nr", "rowid", "rowno", "rownum", "rownumber", "idx", "index", "sno")
_WORDS_IN_ID = ("paid", "bid", "valid", "acid", "lipid", "fluid", "liquid", "solid", "covid")
_RECORD_FORM = re.compile(
    r"(transaction|txn|order|invoice|receipt|purchase|basket|cart|session|visit|event|review"
    r"|response|record|log|line)(id|uuid|key|no|nr|num|number)|invoice|uuid|guid|hash|key"
)
# From this rank on, a word such as "count" or "weight" only hints at its role.
WEAK_RANK = 4
# Names that only contain a role's word, such as "movie_title", rank below all that are one.
LOOSE_RANK = 6


def plain_name(name: str) -> str:
    """A name without letter case, accents, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


@lru_cache(maxsize=4096)
def role_of(name: str) -> tuple[Role, int] | None:
    """The role that a name suggests, and a rank that is lower the surer that is."""
    if len(name) > 60:
        return None
    plain = plain_name(re.sub(r"\(.*\)|\[.*\]|:(token|float)$", "", name))
    if plain in _RANKS:
        role, rank = _RANKS[plain]
        # Beside "movie_id", a bare "movie" is more likely the title.
        return role, rank + 1
    for form, penalty in ((_ID_FORM, 0), (_NAME_FORM, LOOSE_RANK)):
        match = form.fullmatch(plain)
        if match and len(match[1]) > 1 and match[1] in _RANKS:
            role, rank = _RANKS[match[1]]
            if role in ("user", "item"):
                return role, rank + penalty
    if _VALUE_FORM.fullmatch(plain):
        return "value", LOOSE_RANK
    if _TIME_FORM.fullmatch(plain):
        return "time", LOOSE_RANK
    return None


def qualified_role_of(name: str) -> tuple[Role, int] | None:
    """As `role_of`, for ids behind a prefix, such as "review_profilename" or "beer/beerId"."""
    words = re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", name[:60])
    for start in range(1, len(words)):
        ending = "".join(words[start:])
        found = role_of(ending)
        if found and found[0] in ("user", "item") and ending.lower().endswith(("id", "name")):
            return found[0], found[1] + LOOSE_RANK - 1
    return None


def roles_among(names: list[str]) -> set[Role]:
    return {found[0] for found in map(role_of, names) if found}


def names_date(name: str) -> bool:
    """Whether a name such as "order_date" can mean no duration, as "time" can."""
    return _DATE_FORM.search(name) is not None or plain_name(name) in ("timestamp", "ts", "date")


def names_moment(name: str) -> bool:
    """Whether a name says when an event happened, as "time" does and "watch_time" does not."""
    role, rank = role_of(name) or (None, 0)
    return role == "time" and (rank < LOOSE_RANK or names_date(name))


def is_id_name(name: str) -> bool:
    """Whether a name such as "target_id" or "targetId" says that its column holds ids."""
    return re.search(r"([\W_](id|Id|ID)|[a-z]I[dD])$", name) is not None


def is_code_name(name: str) -> bool:
    """Whether whole numbers under a name such as "storeid" or "zip_code" are labels."""
    plain = plain_name(name)
    return bool(re.search("(...id|code|key)$", plain)) and not plain.endswith(_WORDS_IN_ID)


def is_record_name(name: str) -> bool:
    """Whether a name such as "InvoiceNo" says that its column identifies orders or events."""
    return _RECORD_FORM.fullmatch(plain_name(name)) is not None


def is_index_name(name: str) -> bool:
    """Whether pandas or R would give this name to a table's row labels."""
    return _INDEX_FORM.fullmatch(name) is not None


def is_counter_name(name: str) -> bool:
    return is_index_name(name) or plain_name(name) in _COUNTER_NAMES


def is_pivot_corner(name: str) -> bool:
    """Whether a spreadsheet puts this above the row labels of a pivot table."""
    return plain_name(name) in _PIVOT_CORNERS


def is_margin(label: str) -> bool:
    """Whether the last row or column of a wide table sums up the others, if it is called so."""
    return is_total(label) or _MARGIN_FORM.fullmatch(label) is not None


def is_total(label: str) -> bool:
    return _TOTAL_FORM.fullmatch(label) is not None
