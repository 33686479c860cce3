"""What the headers and the title of a plain table say that it holds."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from deplife._base.errors import InputError
from deplife._base.quantities import RATIO
from deplife._files.cells import units
from deplife._files.cells.columns import key
from deplife._files.cells.words import SEX_CODES
from deplife._files.reading.table import Table

# In the order in which they are preferred.
KINDS = {
    "qx": r"[n1]?q ?[(_\[]?x[)\]]?|q|(?:mortality|death) probabilit\w+|(?<!central )mortality rates?"
    r"|probabilit\w+ of (?:death|dying)|sterbewahrscheinlichkeit\w*|quotients? de mortalité",
    "lx": r"l ?[(_]?x\)?|l|survivors|number (?:of lives|living|alive|surviving)|survivants|überlebende",
    "mx": r"[n1]?m ?[(_]?x\)?|central (?:death|mortality) rates?|central rates? of (?:death|mortality)",
    "px": r"[n1]?p ?[(_]?x\)?|probabilit\w+ of surviv\w+|survival (?:probabilit\w+|rates?)",
}
_OTHER_QUANTITIES = {
    "life expectancies": r"e°? ?[(_]?x\)?|life expectanc\w+|expectations?(?: of life)?|\w*lebenserwartung"
    r"|espérances? de vie|esperanza de vida|yaşam süresi|várható élettartam|years remaining",
    "deaths": r"[n1]?d ?[(_]?x\)?|deaths|number (?:of deaths|dying)",
    "forces of mortality": r"(?:mu|μ|µ) ?[(_]?x?\)?|forces? of mortality|hazards?(?: rates?)?",
    "annuity or commutation factors": r"[aäncst] ?[(_]?x\)?|annuity (?:factors?|values?|rates?)|commutation",
    "numbers of people": r"exposures?|exposed|population(?! life| mortality| table)|person[- ]years",
    "rates of improvement": r"improvements?|reduction factors?",
    "rates of another decrement": r"lapses?|withdrawals?|surrenders?|sickness|incidence|inception|remarriage"
    r"|turnover|(?:retirement|disability|disablement|marriage) rates?",
    "logarithms": r"log|ln|logit",
}
_FIGURE = r"10(?:0|(?:0?0?[ ,.']?000){1,2})(?!\d)|1(?:[ ,.']?000){1,2}(?!\d)|10 ?(?:\^|\*\*) ?[2-6]|10[²³⁴⁵⁶]"
_NAMED_UNITS = {
    1e5: r"(?:one |a )?hundred thousand|100k",
    1e4: r"ten thousand|‱",
    1e6: r"million",
    1e3: r"thousand|mille|‰",
    1e2: r"%|per ?cent|hundred",
}
_AGE = re.compile(
    r"(?:[\w.]+ ){0,3}(?:ages?|âge|yaş|kor|életkor|alter|edad)(?: at (?:issue|entry|selection))?"
    r"(?: ?[(\[]?(?:x(?: ?\+ ?\d+)?|(?:in )?years|m|f|(?:fe)?males?)[)\]]?|\.\d)?"
    r"|(?:(?:fe)?males? |(?:wo)?men )?\[?x\]?(?: ?\+ ?\d+)?|(?:issue|attained)age"
)


class Header(NamedTuple):
    """A header such as "1000 qx (male)": its kind, whose table it is, and what its rates are per.

    `other` is what it holds, if that cannot give a table.
    """

    text: str
    kind: str | None
    subject: str
    per: float | None
    other: str | None = None


def understood(text: str) -> Header:
    rest, per = _without_unit(
        re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=x)(?=[A-Z])", " ", text[:300]), r"(?:per[ _]?|[x×*] ?)?"
    )
    other = next((name for name, pattern in _OTHER_QUANTITIES.items() if _word(pattern).search(rest)), None)
    other = None if per and other == "deaths" else other  # deaths per thousand are rates
    for kind, pattern in KINDS.items():
        others, count = _word(pattern).subn(" ", rest, count=1)
        if count and other not in ("logarithms", "rates of improvement"):
            return Header(text, kind, subject(_word(pattern).sub(" ", others)), per)
    return Header(text, None, subject(rest), per, other)


def in_title(title: str) -> Header:
    """What a title says of figures under a header that says nothing. Symbols count only in headers."""

    def named(patterns: dict[str, str]) -> list[str]:
        found = {name: _word(pattern).findall(title) for name, pattern in patterns.items()}
        return [
            name
            for name, words in found.items()
            if any(len(word) > (name not in KINDS) * 3 + 1 for word in words)
        ]

    kinds, others = named(KINDS), [name for name in named(_OTHER_QUANTITIES) if name != "numbers of people"]
    per = _without_unit(title, r"(?:per |[x×*] ?)")[1] or (
        100 if units.in_title(title, RATIO) == "percent" else None
    )
    is_table = kinds or re.search(r"(?i)mortality table", title)
    return Header(
        title, kinds[0] if len(kinds) == 1 else None, "", per, others[0] if others and not is_table else None
    )


def subject(words: str) -> str:
    """Whose table a column is, with every way to say "male" as one."""
    parts = [_sex(word) or key(word) for word in re.findall(r"[^\W_]+", words)]
    return " ".join(sorted(parts)) if any(map(_sex, parts)) else "".join(parts)


def ages(headers: Sequence[str]) -> list[str]:
    """The headers of ages, of which tables side by side have one each."""
    return [header for header in headers if _AGE.fullmatch(header.lower().replace("_", " "))]


def choose(table: Table, headers: Sequence[Header], column: str | None, holds: str | None) -> Header:
    """Of one life's qx, lx and mx the first that is there. Between lives, the user must choose."""
    numeric = table.numeric_headers()
    # Beside lx, Lx is the years lived. Alone, it is lx with a capital.
    if any("lx" in header.text for header in headers):
        headers = [header for header in headers if "Lx" not in header.text]
    known = [header for header in headers if header.kind]
    figures = [header for header in headers if header.text in numeric]
    found = candidates = known or [header for header in figures if not header.other] or figures
    if column is not None:
        words = set(subject(column).split())
        found = (
            [header for header in headers if header.text == column]
            or [header for header in headers if key(header.text) == key(column)]
            or [header for header in candidates if header.subject == subject(column)]
            or [header for header in candidates if words and words <= set(header.subject.split())]
            or [header for header in figures if header.subject == subject(column)]
        )
    found = [header for header in found if header.kind == holds] or found
    if len({header.subject for header in found}) == 1:
        found = sorted(found, key=lambda header: list(KINDS).index(header.kind or "qx"))
        if len(found) == 1 or found[0].kind != found[1].kind:
            return found[0]
    listed = ", ".join(repr(header.text) for header in (candidates or headers)[:20])
    if not candidates or (column is None and all(header.other for header in candidates)):
        raise InputError(
            f"{table.name}: expected a column of qx, lx or mx beside the ages; it has {listed or 'none'}"
        )
    problem = "holds several tables" if column is None else f"has no one column that matches {column!r}"
    raise InputError(f"{table.name} {problem}; choose one of {listed} with column")


class Durations(NamedTuple):
    """The headers of select rates by year since selection, and that of the ultimate rates after them."""

    select: list[str]
    ultimate: str


def durations(headers: Sequence[str]) -> Durations | None:
    """Headers such as 1, 2, Ultimate; or Duration 0, Duration 1, 2+; or q[x], q[x]+1, qx+2."""
    if len(headers) < 2:
        return None
    *select, last = headers
    numbers = [_duration(header) for header in select]
    start = numbers[0]
    if start is None or start > 1 or numbers != list(range(start, start + len(select))):
        return None
    closes = re.search(r"(?i)(?<![a-z])ult", last) or _duration(last) == start + len(select)
    return Durations(select, last) if closes else None


def _duration(header: str) -> int | None:
    text = re.sub(rf"(?:per )?(?:{_FIGURE})|\s", "", header.lower()) if len(header) > 3 else header.lower()
    if symbol := re.fullmatch(r"[ql]?_?\(?\[?x(?:[-−]\d+)?\]?(?:\+(\d{1,3}))?\)?", text):
        return int(symbol[1] or 0)
    word = r"dur(?:ation)?s?|(?:policy)?y(?:ea)?rs?|sel(?:ect)?|[dtq]"
    if plain := re.fullmatch(rf"(?:{word})?[_.=]?(\d\d?)(?:\+|(?:and|&)over)?", text):
        return int(plain[1])
    return 0 if text in ("select", "sel") else None


def _sex(word: str) -> str | None:
    code = SEX_CODES.get(key(word), SEX_CODES.get(key(word).removesuffix("s") if len(word) > 3 else ""))
    return None if code is None else ("male", "female")[code]


def _without_unit(text: str, before: str) -> tuple[str, float | None]:
    """`before` is what must lead up to the unit."""
    if match := re.search(rf"(?i)(?:(?<![a-z]){before}|(?<=per))(?<![\d.,])({_FIGURE})", text):
        power = re.search(r"[\^*] ?(\d)|([²³⁴⁵⁶])", match[1])
        size = 10 ** int(key(power[1] or power[2])) if power else int(re.sub(r"\D", "", match[1]))
        return text.replace(match[0], " "), float(size)
    for per, pattern in _NAMED_UNITS.items():
        rest, count = re.subn(rf"(?i){before}(?:{pattern})", " ", text)
        if count:
            return rest, per
    return text, None


def _word(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?i)(?<![^\W_])(?:{pattern})(?![^\W_])")
