"""Which of a table's columns make up its triangles."""

import re
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Literal, NamedTuple

from deplife._base.errors import InputError
from deplife._base.quantities import MONEY, UNITS
from deplife._files.cells import units
from deplife._files.cells.columns import key, typed
from deplife._files.cells.dates import is_date
from deplife._files.reading.table import Column, Table
from deplife.reserving._triangles import axes


def _column(name: str, kind: Literal["label", "number"], aliases: str) -> Column:
    return Column(name, kind, tuple(alias.strip() for alias in aliases.split(",")), required=False)


_PERIOD_WORDS = ("year", "quarter", "month", "period", "date", "yr")
LINE = _column(
    "line", "label", "lob, line of business, class, class of business, segment, branch, branş, triangle"
)
ORIGIN = _column(
    "origin",
    "label",
    "ay, uy, uwy, kaza yılı, hasar yılı, kárév, anfalljahr, "
    + ", ".join(
        f"{a} {b}"
        for a in ("origin", "accident", "acc", "underwriting", "uw", "loss", "policy")
        for b in _PERIOD_WORDS
    ),
)
# Where a table has both, the lag is read and not the date.
_DEVELOPMENT = [
    _column(
        "development",
        "label",
        ", ".join(
            f"{a} {b}"
            for a in ("dev", "lag", "development lag", "dev lag", "age", "delay", "maturity")
            for b in ("", "months", "in months", "quarters", "in quarters")
        )
        + ", development months, development quarters, development in months",
    ),
    _column(
        "development",
        "label",
        "dy, valuation, evaluation, calendar, as of, as at, gelişim yılı, "
        + ", ".join(
            f"{a} {b}"
            for a in ("development", "dev", "valuation", "evaluation", "calendar", "payment")
            for b in _PERIOD_WORDS
        ),
    ),
]
PREMIUM = replace(
    _column("premium", "number", "premiums, earned premium, net premium, net earned premium, exposure, prim"),
    hints=("premium", "premiums"),
)
_AMOUNT = _column(
    "amount", "number", "value, values, paid, payments, claims, loss, losses, incurred, paid loss"
)
_NAMED = {True: Column("cumulative", required=False), False: Column("incremental", required=False)}
_KINDS = {
    True: re.compile(r"(?<!non)(?<!do)[ck]um(?!ent)|todate"),
    False: re.compile(r"in[ck]r(?!ed)|noncum"),
}
_MONEY = re.compile(
    r"paid|pay|incur|loss|claims|amount|value|reported|outstanding|reserve|[ck]um(?!ent)|in[ck]r"
)
_NO_AMOUNT_WORDS = (
    "count counts cnt number numbers num no nr n id code ref severity severities average avg mean per ratio "
    "frequency rate factor ldf index year yr premium premiums ep exposure limit deductible adet anzahl"
)
NO_AMOUNT = frozenset(_NO_AMOUNT_WORDS.split())
_ORIGIN_WORDS = re.compile(r"accident|loss|origin|occur|incident|event|kaza|hasar|schaden")
_PAYMENT_WORDS = re.compile(r"pay|paid|transaction|settle|posting|booking|odeme|zahlung")
# A dash is nothing paid in the past and a blank in the future. The sign of its zero tells it from a figure.
_DASHES = dict.fromkeys(("-", "–", "—", "--"), -0.0)
EXPECTED = [LINE, ORIGIN, *_DEVELOPMENT, PREMIUM, _AMOUNT, *_NAMED.values()]


class NoTriangle(InputError):
    """A table has neither a long nor a wide triangle's headers."""


class Layout(NamedTuple):
    """The columns to read, and what their headers say. A wide table has no `development`."""

    origin: Column
    development: Column | None
    amounts: list[Column]
    cumulative: bool
    origin_months: int | None
    development_months: int | None


def layout(table: Table, keys: list[Column], cumulative: bool | None, ignore: Sequence[str]) -> Layout:
    """`keys` choose rows and tell triangles apart. Unread columns that fit `ignore` are not queried."""
    spare = {h for h in table.headers if any(fnmatchcase(h.casefold(), entry.casefold()) for entry in ignore)}
    taken = {table.find(column) for column in (*keys, ORIGIN, PREMIUM)}
    free = [header for header in table.headers if header not in taken]
    found = next((column for column in _DEVELOPMENT if table.find(column)), None)
    origin = replace(ORIGIN, required=True)
    if found is None:
        origin, amounts, telling = _wide_columns(table, origin, free, spare)
        development, named = None, [column.name for column in amounts]
    else:
        development, named = replace(found, required=True), [table.find(found) or ""]
        if not table.find(origin) and len(axes.development_headers(free)) > 1:
            raise InputError(
                f"{table.name} has development down its rows and no column of origins; transpose it"
            )
        dates = {table.find(column) for column in _DEVELOPMENT}
        amount, telling = _amount_column(
            table, [header for header in free if header not in dates], cumulative, spare
        )
        amounts = [amount]
    # A triangle's unit and its placeholders are judged as a whole, not column by column.
    amounts = [replace(column, blank=True, words=_DASHES, unit="ones") for column in amounts]
    months = axes.unit_of([table.find(origin) or ""]), axes.unit_of(named)
    return Layout(origin, development, amounts, _is_cumulative(table.name, telling, cumulative), *months)


def listing_hint(table: Table) -> str:
    """How to read a table that has dates of origin and of payment, if this is one."""
    starts = table.first_cells()
    dated = [
        header
        for header, cells in starts.items()
        if cells and all(is_date(cell, short_years=True) for cell in cells[:20])
    ]
    origin = next((header for header in dated if _ORIGIN_WORDS.search(key(header))), None)
    date = next((h for h in dated if h != origin and _PAYMENT_WORDS.search(key(h))), None)
    if origin is None or date is None:
        return ""
    money = [header for header in table.numeric_headers() if key(header) in map(key, _AMOUNT.aliases)]
    options = f"--origin {typed(origin)} --date {typed(date)} --amount {typed(next(iter(money), 'HEADER'))}"
    if line := table.find(LINE):
        options += f" --by {typed(line)}"
    return f"It looks like a listing of transactions. If so, give {options} (in Python, read_transactions)."


def doubt_unit(table: Table, headers: Sequence[str]) -> None:
    """A triangle stays in the unit that it is written in, so a header or title that states one is named."""
    stated = [(f"the header {h!r}", unit) for h in headers for unit in units.in_header(h)[1]]
    for place, unit in (*stated, ("a title or note", units.in_title(table.title, MONEY))):
        if unit and MONEY.takes([unit]):
            table.doubt(
                "unit of amount",
                f"the amounts are read as they stand, but {place} says {UNITS[unit].words}. For results in "
                f"whole units, give --unit amount={unit}; to keep them so, --unit amount=ones",
            )


def _wide_columns(
    table: Table, origin: Column, free: list[str], spare: set[str]
) -> tuple[Column, list[Column], str]:
    """The origin's column, the amounts' columns, and the headers that may say what the amounts are."""
    if table.find(origin) is None and free:
        if axes.is_development(free[0]):
            raise NoTriangle(f"{table.name} has no column of origins; name it with --column origin=HEADER")
        origin, free = Column(free[0], "label"), free[1:]
    headers = axes.development_headers(free)
    if len(headers) < 2 and not (headers and axes.unit_of(headers) and headers == free):
        raise NoTriangle(
            f"{table.name} has neither a column 'development' nor a column for each development period; its "
            f"headers are {', '.join(map(repr, table.headers[:15]))}. "
            "Name it with --column development=HEADER"
        )
    others = [header for header in table.numeric_headers() if header in free and header not in headers]
    table.descriptive(*filter(axes.is_total, others))
    if unread := [header for header in others if not axes.is_total(header) and header not in spare]:
        table.descriptive(*unread)
        table.doubt(
            "other columns",
            f"column {unread[0]!r} is not a development period, and is not read. If it is the premium, give "
            f"--column {typed('premium=' + unread[0])}; if not, --ignore {typed(unread[0])}",
        )
    return origin, [Column(header) for header in headers], f"{table.headers[0]} {headers[0]}"


def _amount_column(
    table: Table, free: list[str], cumulative: bool | None, spare: set[str]
) -> tuple[Column, str]:
    """The column of a long table's amounts, and the words that may say what they are."""
    named = [_NAMED[kind] for kind in ((False, True) if cumulative is False else (True, False))]
    for column in (*named, _AMOUNT):
        if table.chosen(column.name):
            header = table.find(column) or ""
            return replace(column, required=True), header if column is _AMOUNT else column.name
    cells = table.first_cells()
    # An amount may be blank in all of the first rows.
    numeric = [h for h in free if h in table.numeric_headers() or (_is_money(h) and not cells.get(h))]
    amounts = [
        header for header in numeric if not NO_AMOUNT.intersection(axes.words(header)) and "#" not in header
    ]
    money = [header for header in amounts if _is_money(header)]
    exact = [found for column in named if (found := table.find(column)) and "#" not in found]
    telling = [header for header in amounts if any(form.search(key(header)) for form in _KINDS.values())]
    usual = [header for header in free if key(header) in map(key, (_AMOUNT.name, *_AMOUNT.aliases))]
    if len(money) > 1:  # beside an amount, "Claims" is as likely a count
        usual = [header for header in usual if key(header) != "claims"] and usual
    candidates = exact[:1] or telling or usual or amounts or numeric
    if len(candidates) != 1:
        found = f"could have its amounts in {_either(candidates)}" if candidates else "has no amounts"
        raise InputError(f"{table.name} {found}; say which column to read with --column amount=HEADER")
    (header,) = candidates
    # Under a header that says nothing, a few whole numbers are a code and not an amount.
    likely = money if exact else [h for h in amounts if h in money or len(set(cells[h])) > 2]
    rivals = [other for other in likely if other not in (header, *exact, *spare)]
    pair = typed(f"amount={header}")
    if rivals:
        table.descriptive(*rivals)
        text = f"the amounts are read from {header!r}, but could be in {_either(rivals)}"
        table.doubt("amounts", f"{text}. Say which, as with --column {pair}")
    elif header not in (*amounts, *exact, *usual):
        text = f"{header!r} is read as the amounts, but its header speaks of something else"
        table.doubt("amounts", f"{text}. If it is to be projected, give --column {pair}")
    if exact:
        column = next(column for column in named if table.find(column) == header)
        return replace(column, required=True), column.name
    return Column("amount", header=header), header


def _is_money(header: str) -> bool:
    return _MONEY.search(key(header)) is not None


def _either(headers: list[str]) -> str:
    return " or ".join(map(repr, headers[:6]))


def _is_cumulative(table: str, header: str, stated: bool | None) -> bool:
    told = [kind for kind, pattern in _KINDS.items() if pattern.search(key(header))]
    if stated is None and len(told) != 1:
        raise InputError(
            f"{table} does not say whether its amounts are running totals; give --cumulative or "
            "--incremental (in Python, cumulative=True or False)"
        )
    if stated is not None and told == [not stated]:
        raise InputError(
            f"{table} has the header {header!r}, but its amounts were said to be {_NAMED[stated].name}"
        )
    return told[0] if stated is None else stated
