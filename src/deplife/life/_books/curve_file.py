"""Yield curves from files: maturities down or across, and rates of any kind and compounding."""

import datetime
import math
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError, suggestion
from deplife._base.interest import YieldCurve, spot_curve
from deplife._base.quantities import INTEREST, MATURITY
from deplife._base.value import settle
from deplife._files.arrow import Mask
from deplife._files.cells import cells, units
from deplife._files.cells.columns import Column, key
from deplife._files.cells.dates import Dates, is_date
from deplife._files.cells.numbers import is_number
from deplife._files.grids.grid import in_memory
from deplife._files.inputs import shared_inputs
from deplife._files.ledger import some
from deplife._files.options import ReadOptions, merged
from deplife._files.reading.table import Batch, Source, Table, open_table, read_columns
from deplife._files.reading.toml import ReadKeys

_T = TypeVar("_T")

_MATURITY = Column(
    "maturity",
    aliases=(
        *("maturities", "term", "tenor", "year", "years", "t", "time", "duration", "month", "months"),
        *("time to maturity", "term to maturity", "years to maturity", "vade", "laufzeit", "maturité"),
        "main menu",  # the link in the corner of EIOPA's sheets
    ),
    words={"ON": 1 / 365.25, "overnight": 1 / 365.25},
    quantity=MATURITY,
)
_RATE = Column(
    "rate",
    "rate",
    ("rates", "spot", "spot_rate", "yield", "interest", "interest_rate", "zero", "zero_rate", "zero_spot"),
    quantity=INTEREST,
)
_DATE = Column("date", "date", ("as of", "as at", "curve date", "reference date", "tarih", "datum"), False)
_KINDS = {
    "spot": r"spots?|zeros?",
    "forward": r"forwards?|fwds?|(?:termin|forward)(?:zins|s[aä]tz)\w*|taux à terme|tipos a plazo|határidős",
    "par": r"par|swaps?|swaps[aä]tze?|ytm|yields? to maturity|constant maturity|redemption yields?|coupons?",
    "discount": r"discount (?:factors?|functions?)|dfs?|deflators?|prices?",
}
_KIND_WORDS = {"forward": "forward rates", "par": "par yields", "discount": "discount factors"}
_TIMES_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12, "continuous": math.inf}
_COMPOUNDING = {
    math.inf: r"continuous(?:ly)?|cont\.? comp\w*|force of interest|log|stetige?[nr]?|continus?|continuos?",
    2: r"(?:semi[- ]?annual|half[- ]?year)(?:ly)?|bond[- ]equivalent",
    4: r"(?:compounded|convertible) quarterly|quarterly compound\w+",
    12: r"(?:compounded|convertible) monthly|monthly compound\w+",
}
_ABBREVIATED = re.compile(r"\b(?:cont|cts|cc|c\.c)\b")
_NO_INTEREST = re.compile(r"\b(?:spreads?|volatilities|default (?:rates?|probabilit\w+)|dividends?)\b")
_WITH_INTEREST = re.compile(r"\+|\b(?:plus|with|without|incl\w*|excl\w*|less|net|discount)\b")
_INFLATION = re.compile(r"\binflation\b(?![- ](?:linked|indexed|adjusted|protected))")
_BESIDE_INFLATION = re.compile(r"\b(?:interest|real|nominal|yields?|after|above|over)\b")
_CURVE_DATES = (datetime.date(1960, 1, 1), datetime.date(2059, 12, 31))
_TREASURY_TENOR = re.compile(r"[\d.]+ (?:Mo|Month|Yr)")


class _Request(NamedTuple):
    column: str | None
    date: np.datetime64 | None
    kind: str | None
    compounding: float | None


class _Custom(NamedTuple):
    """What a publisher's layout shows, that its file does not say."""

    unit: str | None = None
    kind: str | None = None
    compounding: float | None = None


class _Dated(NamedTuple):
    curve: YieldCurve
    day: str | None


def read_curve(
    source: Source,
    *,
    column: str | None = None,
    date: datetime.date | str | None = None,
    kind: str | None = None,
    compounding: str | int | None = None,
    options: ReadOptions | None = None,
) -> YieldCurve:
    """A yield curve from a table with `maturity` and `rate`, or with dates down and maturities across.

    EIOPA's, the US Treasury's and the Bank of England's files are read as they are published.

    Args:
        column: Which of several curves to take, by its header or its row's label.
        date: Which of several dates to take.
        kind: "spot" rates, "forward" rates from the maturity before, "par" yields or "discount" factors.
            By default, what the header or the title says, or else spot rates.
        compounding: "annual", "semiannual", "quarterly", "monthly", "continuous", or the times a year.
            A par yield pays its coupons that often.

    >>> io.write({"tenor": ["6M", "1Y", "2Y"], "forward": ["2%", "2%", "4%"]}, "curve.csv")
    >>> round(1 / life.read_curve("curve.csv", kind="forward").discount(2), 4)
    1.0608
    """
    request = _Request(
        None if column is None else str(column),
        None if date is None else _day(date),
        None if kind is None else checks.choice("kind", kind, _KINDS),
        None if compounding is None else _times_a_year(compounding),
    )
    options = merged(None, options)
    expected = [_MATURITY, _RATE, _DATE]
    with (
        shared_inputs(),
        open_table(
            source, options, expect=expected, may_lose="none", others="queried", parameters=True
        ) as table,
    ):
        tenors = [header for header in table.headers if _is_tenor(header)]
        if len(tenors) < 2 or table.chosen("maturity") or _runs_down(table, tenors):
            is_eiopa = re.search(r"\bUFR\b", table.title) and re.search(r"\bLLP\b", table.title)
            curve, day = _down(table, request, _Custom("fraction", "spot", 1) if is_eiopa else _Custom())
        else:
            curve, day = _across(table, tenors, request, options)
    is_file = isinstance(source, str | os.PathLike)
    file = table.name.removeprefix(f"{Path(source).parent}{os.sep}") if is_file else None
    chosen = [file, request.column and f"column {request.column!r}", day and f"as at {day}"]
    settle(curve, _origin=", ".join(filter(None, chosen)))
    return curve


class CurveKeys(ReadKeys, kw_only=True):
    """A curve's file in a basis, with the arguments of `read_curve`."""

    file: str
    column: str | None = None
    date: datetime.date | None = None
    kind: str | None = None
    compounding: str | int | None = None

    def read(self, path: str | os.PathLike[str]) -> YieldCurve:
        chosen: dict[str, Any] = {
            name: getattr(self, name) for name in ("column", "date", "kind", "compounding")
        }
        return read_curve(path, **chosen, options=self.options())


def _day(date: object) -> np.datetime64:
    try:
        return np.datetime64(
            read_columns({"date": [cells.object_text(date)]}, [Column("date", "date")]).dates("date")[0]
        )
    except InputError:
        raise InputError(f"date is {date!r}; expected a date such as 2024-12-31") from None


def _times_a_year(compounding: object) -> float:
    if not isinstance(compounding, str):
        return checks.integer("compounding", compounding, minimum=1, maximum=365)
    word = re.sub(r"(?<=annual)ly|(?<=continuous)ly", "", key(compounding))
    word = {"yearly": "annual", "halfyearly": "semiannual"}.get(word, word)
    return _TIMES_A_YEAR[checks.choice("compounding", word, _TIMES_A_YEAR)]


def _is_tenor(header: str) -> bool:
    return units.figure(header, MATURITY) is not None or (
        is_number(header) and len(header.partition(".")[0]) < 4
    )


def _runs_down(table: Table, tenors: Sequence[str]) -> bool:
    """Whether the first column has maturities, so that the numbers across are the names of scenarios."""
    starts = table.first_cells(table.headers[0]).get(table.headers[0], [])
    return table.headers[0] not in tenors and len(starts) > 1 and all(map(_is_tenor, starts))


def _across(table: Table, tenors: Sequence[str], request: _Request, options: ReadOptions) -> _Dated:
    """The chosen row is turned into a table of its own, with the maturities down."""
    corner = table.headers[0] if table.headers[0] not in tenors else None
    starts = table.first_cells(corner).get(corner or "", [])
    dated = table.find(_DATE) is not None or (bool(starts) and is_date(starts[0], short_years=True))
    label = Column("date", "date", between=_CURVE_DATES) if dated else Column("curve", "label")
    label = replace(label, header=table.find(_DATE) or corner, required=False, blank=False)
    data = table.read([label, *(Column(tenor, "raw", blank=True, header=tenor) for tenor in tenors)])
    table.raise_bad_rows()
    row = data.where(_chosen_rows(table, data, request, across=True))
    if len(row) != 1:
        raise InputError(
            f"{table.name} has maturities across and {len(row):,} rows to choose from; expected one"
        )
    figures = {tenor: cells.filled(row.text(tenor)) for tenor in tenors}
    in_corner = " ".join(unit for unit in units.in_header(corner or "")[1] if MATURITY.takes([unit]))
    maturities = f"maturity {in_corner}".strip()
    given = {
        maturities: [t for t in tenors if figures[t]],
        "rate": [own[0] for own in figures.values() if own],
    }
    grid = in_memory(given)
    grid.name, grid.title = (
        f"{table.name} (its row {row.rows[0]}, read downwards)",
        f"{table.title} | {corner}",
    )
    table.take_unit("rate")
    table.take_unit("maturity")
    with open_table(
        grid, ReadOptions(decimal=options.decimal, units=options.units), tell=False, may_lose="none"
    ) as down:
        curve, _ = _down(
            down, request._replace(column=None, date=None), _custom(table, corner, tenors, given["rate"])
        )
    for subject, text in down.ledger.doubts.items():
        table.doubt(subject, text)
    return _Dated(curve, _date_of(row))


def _date_of(rows: Batch) -> str | None:
    return str(rows.dates("date")[0]) if "date" in rows and not np.isnat(rows.dates("date")[0]) else None


def _custom(table: Table, corner: str | None, tenors: Sequence[str], rates: Sequence[str]) -> _Custom:
    bare = not any(map(table.shows_percent, tenors)) and not any("%" in rate for rate in rates)
    if corner == "Date" and all(map(_TREASURY_TENOR.fullmatch, tenors)):
        return _Custom("percent" if bare else None, "par", 2)
    if corner == "years:" and re.search(r"\bUK\b.* curve", table.title):
        return _Custom("percent" if bare else None, None, math.inf)
    return _Custom()


def _down(table: Table, request: _Request, custom: _Custom) -> _Dated:
    maturity = table.find(_MATURITY)
    first = table.first_cells(table.headers[0]).get(table.headers[0])
    if maturity is None and first and all(units.figure(cell, MATURITY) for cell in first):
        maturity = table.headers[0]
    asked = request.date
    header, request = _rate_header(table, maturity, request)
    words = units.words(header or ""), table.title.lower()
    kind = request.kind or _said(_KINDS, words) or custom.kind or "spot"
    times = request.compounding or custom.compounding or _said(_COMPOUNDING, words) or 1
    rate = replace(_RATE, header=header, unit=custom.unit, blank=request.column is not None)
    rate = replace(rate, kind="number", quantity=None) if kind == "discount" else rate
    data = table.read([replace(_MATURITY, header=maturity), rate, replace(_DATE, between=_CURVE_DATES)])
    table.raise_bad_rows()
    chosen = _chosen_rows(table, data, request, across=False) & ~np.isnan(data["rate"])
    data.reject(
        chosen & checks.repeats(np.where(chosen, data["maturity"], -np.inf)), "maturity", "each maturity once"
    )
    data.reject((data["maturity"] < 0) | (data["maturity"] > 1e5), "maturity", "from 0 to 100,000 years")
    if kind == "discount":
        data.reject(
            (data["rate"] <= 0) | (data["rate"] > 2), "rate", "a discount factor, above 0 and at most 2"
        )
    else:
        data.reject(np.abs(data["rate"]) >= 1, "rate", "a yearly rate above -100% and below 100%")
    table.raise_bad_rows()
    order = np.argsort(data["maturity"][chosen])
    years, rates = data["maturity"][chosen][order], data["rate"][chosen][order]
    if len(years) and years[0] >= 1900 and years[-1] <= 2300:
        raise InputError(
            f"{table.name} has maturities from {years[0]:g} to {years[-1]:g}, which look like calendar "
            "years; expected the years from the valuation date"
        )
    if request.kind is None:
        _doubt_kind(table, kind, times, rates)
    _doubt_words(table, request, times, words)
    if kind == "forward" and "instantaneous" in " ".join(words):
        rates = (rates + np.append(rates[:1], rates[:-1])) / 2
    elif kind == "forward" and len(years) > 1 and years[0] == 0:  # each is listed by its start
        years = np.append(years[1:], 2 * years[-1] - years[-2])
    try:
        curve = spot_curve(
            years[years > 0], rates[years > 0], kind, times
        )  # no time at all discounts nothing
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None
    if request.kind is None and _speaks_of_inflation(words):
        settle(
            curve, _doubt=f"{table.name} speaks of inflation. If it is interest, read it with kind = 'spot'"
        )
    return _Dated(curve, _date_of(data.where(chosen)) if asked is None else str(asked))


def _speaks_of_inflation(words: Sequence[str]) -> bool:
    alone = (text for text in words if not _WITH_INTEREST.search(text))
    return any(map(_INFLATION.search, alone)) and not _BESIDE_INFLATION.search(" ".join(words))


def _rate_header(table: Table, maturity: str | None, request: _Request) -> tuple[str | None, _Request]:
    """The column of the curve, and the request without the choice that it used."""
    if maturity is None:
        return None, request  # the reader will say what is missing
    figures = [h for h in table.numeric_headers() if h not in (maturity, table.find(_DATE))]
    dated = {
        header: _day(header)
        for header in figures
        if re.fullmatch(r"\d{4}-\d\d-\d\d", header) and is_date(header)
    }
    if request.column is not None:
        found = [h for h in table.headers if h == request.column] or [
            h for h in table.headers if key(h) == key(request.column)
        ]
        if len(found) != 1:
            raise InputError(
                f"{table.name} has no one column {request.column!r}; {suggestion(request.column, figures)}"
            )
    elif request.date is not None and dated:
        _require_date(table, np.array(list(dated.values())), request.date)
        found, request = [h for h, day in dated.items() if day == request.date], request._replace(date=None)
    else:
        kinds = {header: _said(_KINDS, [units.words(header)]) for header in figures}
        named = [] if table.chosen("rate") else [h for h in figures if kinds[h] == (request.kind or "spot")]
        found = named if len(named) == 1 else [*filter(None, [table.find(_RATE)])] or figures
        if len(found) > 1:
            raise InputError(
                f"{table.name} holds several curves; choose one with column: {some(found, most=60)}"
            )
        if not table.chosen("rate"):
            table.pass_over(
                *(header for header in figures if kinds[header])
            )  # the same curve, in other terms
            return next(iter(found), None), request
    table.pass_over(*figures)
    return next(iter(found), None), request


def _chosen_rows(table: Table, data: Batch, request: _Request, *, across: bool) -> Mask:
    chosen = np.ones(len(data), np.bool_)
    if "date" in data and not np.isnat(data.dates("date")).all():
        chosen = data.dates("date") == _require_date(table, data.dates("date"), request.date)
    elif request.date is not None:
        raise InputError(f"{table.name} has no dates to take {request.date} from")
    if "curve" in data and (request.column is not None or len(data) > 1):
        codes, names = data.labels("curve")
        wanted = [code for code, name in enumerate(names) if key(name) == key(request.column or "")]
        if not wanted:
            raise InputError(
                f"{table.name} has a curve in each row; choose one with column: {some(names, most=60)}"
            )
        chosen &= np.isin(codes, wanted)
    elif across and request.column is not None:
        raise InputError(f"{table.name} has maturities across, and no row called {request.column!r}")
    table.count_left_out("unchosen", int((~chosen).sum()))
    return chosen


def _require_date(table: Table, dates: Dates, date: np.datetime64 | None) -> np.datetime64:
    known = np.unique(dates[~np.isnat(dates)])
    if date is None and len(known) > 1:
        raise InputError(
            f"{table.name} has a curve for each date from {known[0]} to {known[-1]}; say which date with date"
        )
    if date is not None and date not in known:
        nearest = known[known < date].max(initial=known[0])
        raise InputError(f"{table.name} has no curve for {date}; it has one for {nearest}")
    return np.datetime64(known[0]) if date is None else date


def _said(patterns: dict[_T, str], texts: Sequence[str]) -> _T | None:
    """The first of the choices that the first text to name any names."""
    found = (choice for text in texts for choice, p in patterns.items() if re.search(rf"\b(?:{p})\b", text))
    return next(found, None)


def _doubt_words(table: Table, request: _Request, times: float, words: Sequence[str]) -> None:
    """What the header or the title may mean, but too loosely to act on: "cont." is also "continued"."""
    for text in words:
        other = _NO_INTEREST.search(text)
        if request.kind is None and other and not _WITH_INTEREST.search(text):
            table.doubt(
                "kind",
                f"it speaks of {other[0]}, but is read as interest. If it is, confirm that with kind",
            )
        if request.compounding is None and times == 1 and (short := _ABBREVIATED.search(text)):
            table.doubt(
                "compounding",
                f"it says {short[0]!r}, but is read as compounded yearly. Give compounding = 'continuous' or "
                "'annual'",
            )


def _doubt_kind(table: Table, kind: str, times: float, rates: Floats) -> None:
    if kind in ("forward", "par"):
        how = "continuously" if times == math.inf else f"{times:g} time{'s' * (times > 1)} a year"
        table.doubt(
            "kind",
            f"it is read as {_KIND_WORDS[kind]} compounded {how}, and turned into spot rates. "
            f"Give kind = {kind!r} to confirm that, or kind = 'spot'",
        )
    elif kind == "spot" and len(rates) > 1 and rates[0] > 0.8 and (np.diff(rates) < 0).all():
        table.doubt(
            "kind", "its rates fall from nearly 1. If they are discount factors, give kind = 'discount'"
        )
