"""The columns that were not read: which of them only describe, and which could bear on the result."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from deplife._base import quantities
from deplife._files.cells import units
from deplife._files.cells.columns import Column, Headers, key, typed
from deplife._files.cells.dates import is_date
from deplife._files.cells.numbers import CURRENCY_NAMES, is_number
from deplife._files.cells.words import FLAG_CODES, SEX_CODES, in_english
from deplife._files.ledger import some


def _keys(words: str) -> frozenset[str]:
    return frozenset(map(key, words.split()))


# With no other words but fillers, these make a header a way to reach or to file a record.
_STAMPS = _keys("created modified updated extracted printed loaded timestamp")
_CONTACT = _STAMPS | _keys(
    "zip zipcode postcode postal plz phone telephone tel telefon mobile cellphone fax email address addr "
    "adres adresse street ssn nino iban bic swift passport tckn uuid guid posta irányítószám latitude "
    "longitude"
)
_FILLER = _keys(
    "date time at on by last first home work office daytime evening primary secondary alt other contact "
    "member spouse bank record row code no nr num number line kodu e mail post cell x y 1 2 3 4 5"
)
# At its end, these make it a name or a remark.
_REMARK = _keys(
    "name surname forename firstname lastname initials note notes comment comments remark remarks "
    "description memo city town county country region ad adı soyad soyadı név vorname nachname nom prénom"
)
# At its end, these make it an identifier, if its cells could be those.
_IDENTIFIER = _keys(
    "id ids identifier ref reference key no nr num number numarası nummer numéro szám code kodu kód # "
    "index row line seq sequence serial sn record account acct branch office agent broker batch page "
    "version scheme employer member policy contract certificate claim customer client employee payroll"
)
_COUNTED = _keys("lives policies members contracts claims payments years months units instalments")
_ENDED = _keys(
    "deceased dead died lapsed surrendered cancelled canceled terminated matured expired inactive exited "
    "suspended commuted transferred paid-up vefat iptal elhunyt törölt verstorben storniert décédé résilié "
    "fallecido anulada"
)
_IN_FORCE = _keys("active inforce alive living current valid inpayment married include exclude deleted")
_EXCHANGE = _keys("fx fxrate exchangerate roe wechselkurs kur dövizkuru árfolyam tauxdechange")
# Words for a kind of policy, and the columns of which a table then needs one.
_IMPLIED = {
    _keys("deferred deferreds preserved aufgeschoben différée diferida ertelenmiş halasztott"): (
        "deferral",
        "commencement_date",
        "retirement_age",
    ),
    _keys("death deathbenefit funeral todesfall décès"): ("product",),
    _keys("joint jointlife reversionary lastsurvivor"): ("age_y", "birth_y", "spouse_share"),
    _keys("escalating increasing indexed indexlinked"): ("escalation", "index"),
}
_SHORT_PERIODS = ("weekly", "fortnightly", "monthly", "quarterly", "halfyearly")
_JOINED_IDENTIFIER = re.compile(
    r"(?:pol|policy|member|memb|claim|cust|customer|client|emp|employee|row|rec|record|acct|account|ref|cert"
    r"|contract|scheme|plan|ni|tax|agent|branch|sort)(?:id|no|nr|num|nbr|number|ref|key|code)|level0|unnamed\d+"
    r"|\w+nummer|(?:schaden|vertrags|kunden|personal|policen|mitglieds)nr|(?:kotveny|kar|sor|ugyfel)szam"
)
_SEX_WORDS = set(SEX_CODES) - _keys("mr mrs ms miss bay bayan herr frau")  # a title only describes
_LEADING_ZERO = re.compile(r"0\d+")
_LIMITED_INDEX = re.compile(r"^(cpih?|[lr]pi|hicp|fixed)(?![a-z])\D*\d{1,2}(?!\d).*", re.IGNORECASE)
_RUNNING = 20


class Leftovers(NamedTuple):
    descriptive: list[str]
    unread: list[str]
    doubts: dict[str, str]


def describes(header: str) -> bool:
    """Whether the header alone shows that its column is no input."""
    words = _words(header)
    contact = _CONTACT.intersection(words) and _FILLER.issuperset(set(words) - _CONTACT)
    return bool(contact) or (bool(words) and words[-1] in _REMARK)


def names_record(header: str) -> bool:
    """Whether the header is that of an identifier, provided that its cells could be those."""
    last = (_words(header) or [""])[-1]
    return last in _IDENTIFIER | (_CONTACT - _STAMPS) or bool(_JOINED_IDENTIFIER.fullmatch(key(header)))


def has_ended(word: str) -> bool:
    """Whether a label says that a row is no longer in force."""
    return not _ENDED.isdisjoint([key(word), *_words(word)])


def sort_out(
    starts: Mapping[str, list[str]], columns: Collection[Column], read: Mapping[str, str], *, queried: bool
) -> Leftovers:
    """`starts` has the first filled cells of each unread column, and `read` the header of each name read.

    Figures and dates are doubted if `queried`. A column that looks like one of `columns` always is.
    """
    inputs = [column for column in columns if column.kind not in ("text", "raw")]
    absent = [column for column in inputs if column.name not in read]
    known = {key(column.name) for column in columns}
    descriptive, unread, doubted = list[str](), list[str](), {}
    advice: list[str] = []
    for header, cells in starts.items():
        suited = _suited(cells, absent)
        alike = (
            _look_alike(header, absent, suited) if cells and (queried or key(header) not in known) else None
        )
        figures = _holds_figures(cells) and not _identifies(header, cells, absent)
        if queried and cells:
            figures = figures or _qualifies(header, cells)
            alike = alike or next((c for c in inputs if c.fits(header)), None) or _by_cells(cells, suited)
            alike = alike or _implied(header, cells, absent, read)
        mixed = _mixes_currencies(header, cells)
        if alike or mixed or (figures and queried):
            doubted[header] = alike or _guess(header, suited)
            advice += (
                [alike.advice] if alike and alike.advice and alike.kind == "rate" and not figures else []
            )
        (unread if alike or mixed or figures else descriptive).append(header)
    doubts = (
        {f"unread {sorted(doubted)}": ". ".join([_message(doubted, read), *advice[:1]])} if doubted else {}
    )
    return Leftovers(descriptive, unread, doubts)


def _words(header: str) -> list[str]:
    return [key(word) for word in re.findall(r"[^\W_]+|#", units.words(header))]


def _holds_figures(cells: Sequence[str]) -> bool:
    def is_figure(cell: str) -> bool:
        return any(map(str.isdigit, cell)) and (
            is_number(cell)
            or is_date(cell, short_years=True)
            or re.fullmatch(r"\d{4}-\d\d|\d\d?/\d{4}|\d\d?/\d\d?|\d{4} ?Q[1-4]", cell) is not None
            or any(units.figure(cell, kind) is not None for kind in _WITH_UNITS)
        )

    first = cells[:200]
    return 4 * sum(map(is_figure, first)) > len(first)


_WITH_UNITS = (quantities.TIME, quantities.RATIO, quantities.INCOME)


def _mixes_currencies(header: str, cells: Sequence[str]) -> bool:
    distinct = set(cells)
    return len(distinct if key(header) in _EXCHANGE else distinct.intersection(CURRENCY_NAMES)) > 1


def _implied(
    header: str, cells: Sequence[str], absent: Sequence[Column], read: Collection[str]
) -> Column | None:
    """The column that a word such as "Deferred", or a yes under "Joint life", calls for in vain."""
    if len(distinct := set(cells)) > 30:
        return None
    said = set(map(key, distinct))
    if {FLAG_CODES.get(word) for word in said} in ({1}, {0, 1}):
        said = {key(header), *_words(header)}
    for words, names in _IMPLIED.items():
        if words & said and not any(name in read for name in names):
            return next((column for column in absent if column.name == names[0]), None)
    return None


def _qualifies(header: str, cells: Sequence[str]) -> bool:
    """Whether a column of words says that rows differ in period, or are no longer in force."""
    distinct = set(cells)
    spelt = set(map(key, distinct))
    if len(distinct) > 30:
        return False
    answers = {FLAG_CODES.get(word) for word in spelt}
    return bool(
        _ENDED.intersection(spelt)
        or (answers == {0, 1} and (_ENDED | _IN_FORCE).intersection([key(header), *_words(header)]))
        or (any(in_english(cell) in _SHORT_PERIODS for cell in distinct if len(cell) > 2))
    )


def _identifies(header: str, cells: Sequence[str], absent: Sequence[Column]) -> bool:
    """Whether a column of figures holds identifiers, or numbers its rows."""
    if not all(re.fullmatch(r"\+?[\w /()-]+", cell) for cell in cells):
        return False
    words = _words(header) or [""]
    if names_record(header):
        if len(words) == 1 and words[0] in ("number", "no", "num", "nr"):  # or a number of policies
            return len(set(cells)) == len(cells) and sorted(cells, key=lambda c: (len(c), c)) == list(cells)
        others = words[:-1]  # "Frequency code" is an input, and "Lives no" a count
        named = any(column.fits(" ".join(others)) or set(column.hints) & set(others) for column in absent)
        return not (named or _COUNTED.intersection(others))
    if words[0] in ("id", "ref") or any(len(cell) > 4 and _LEADING_ZERO.fullmatch(cell) for cell in cells):
        return True
    first = int(cells[0]) if cells[0].isdecimal() and len(cells[0]) < 19 else 0
    return len(cells) >= _RUNNING and list(cells) == [str(first + i) for i in range(len(cells))]


def _suited(cells: Sequence[str], absent: Sequence[Column]) -> list[Column]:
    """The columns that such cells may be meant for, with those of the cells' own kind first."""
    first = cells[:20]
    if 2 * sum(not is_number(cell) and is_date(cell, short_years=True) for cell in first) > len(first):
        return [column for column in absent if column.kind not in ("rate", "label")]
    if not _holds_figures(first):
        return sorted(absent, key=lambda column: column.kind in ("number", "rate", "date"))
    return sorted(absent, key=lambda column: column.kind not in ("number", "rate"))


def _look_alike(header: str, absent: Sequence[Column], suited: Sequence[Column]) -> Column | None:
    words = set(_words(header))
    hinted = (column for column in suited if words.intersection(map(key, column.hints)))
    near = (column for column in absent if Headers.nearest(column.name, [header], cutoff=0.85))
    return next(near, None) or next(hinted, None)


def _by_cells(cells: Sequence[str], absent: Sequence[Column]) -> Column | None:
    """The column whose words these are, such as "monthly" or "arrears"."""
    # "LPI5" and "CPI max 2.5%" are known by their first word, and "Nil" could be in any column.
    stems = {_LIMITED_INDEX.sub(r"\1", cell) for cell in set(cells)}
    spelt = {key(cell): cell for cell in stems if len(stems) > 30 or in_english(cell) != "nil"}
    for column in absent if len(spelt) <= 30 else ():
        known = _SEX_WORDS if column.kind == "sex" else set(map(key, [*column.words, *column.choices]))
        found = [
            word in known or (len(word) > 1 and in_english(cell) in known) for word, cell in spelt.items()
        ]
        if 2 * sum(found) > len(spelt) or (
            column.kind != "sex" and {"m", "q"} <= set(spelt) and "monthly" in known
        ):
            return column
    return None


def _guess(header: str, absent: Sequence[Column]) -> Column | None:
    """Only for the message: a column whose name is, or starts with, a word of the header."""
    words = [word for word in _words(header) if len(word) > 2]
    named = (column for column in absent if any(key(column.name).startswith(word) for word in words))
    return next((column for column in absent if key(column.name) in words), None) or next(named, None)


def _message(doubted: Mapping[str, Column | None], read: Mapping[str, str]) -> str:
    def named(header: str, column: Column | None) -> str:
        if column is None:
            return repr(header)
        rival = f", which is read from {read[column.name]!r}" if column.name in read else ""
        return f"{header!r} (perhaps {column.name}{rival})"

    header, column = max(doubted.items(), key=lambda pair: pair[1] is not None)
    pair = typed(f"{column.name}={header}") if column else "NAME=HEADER"
    if len(doubted) == 1 and not (column and column.name in read):
        what = f"is {column.name}" if column else "bears on the result"
        advice = f"If it {what}, give --column {pair}; if not, --ignore {typed(header)}"
        return f"column {header!r} is not read. {advice}"
    listed = some([named(*pair) for pair in doubted.items()], most=100)
    return (
        f"not read: {listed}. Read a column as with --column {pair}, or leave it as with "
        f"--ignore {typed(header)}; --ignore '*' leaves them all"
    )
