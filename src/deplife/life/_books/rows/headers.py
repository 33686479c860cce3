"""Which of a table's columns to read as a book, and what their headers give cause to doubt."""

import datetime
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from deplife._base.errors import InputError, suggestion
from deplife._files.cells import units
from deplife._files.cells.columns import key, typed
from deplife._files.cells.words import FLAG_CODES
from deplife._files.options import ReadOptions, ignored_by_pattern
from deplife._files.reading.table import Column, Table
from deplife.life._books.basis import Basis
from deplife.life._books.columns import AMOUNTS, COLUMNS, FURTHER_ALIASES, MEMBERSHIP, day_of_year, is_status
from deplife.life._books.rows import membership, nones
from deplife.life._books.rows.cells import is_read
from deplife.life._valuation.policies import SHARES

_IN_PLACE_OF_DATES = {
    "birth_x": "age_x",
    "birth_y": "age_y",
    "issue_date": "duration",
    "death_x": "x_died",
    "death_y": "y_died",
    "commencement_date": "deferral",
    "increase_date": "next_increase",
}
# The years before and after today within which a year of two digits is placed.
_SPANS = {
    "birth": (115, 0),
    "death": (99, 0),
    "issue": (99, 0),
    "commencement": (55, 55),
    "increase": (50, 49),
}
_UNLESS = {"current_amount": ("amount",), "amount": AMOUNTS, "age_x": ("age_x", "birth_x")}
_BY_CHANCE = ("count", "expense", "retirement_age", "commencement_date")
_LUMP_SUM = re.compile(r"assured|insured|death|faceamount|facevalue|cover|lumpsum")
_INCOME = re.compile(r"pension|annuity")
_COMMENCEMENTS = ("retirement_age", "commencement_date")
_TODAYS = re.compile(r"current|today|attained|now|inpayment|valuation")
_MARITAL = {"married": 1, "single": 0, "unmarried": 0, "divorced": 0, "widowed": 0, "civil partner": 1}
_MARITAL |= {"widow": 0, "widower": 0}
_MARITAL_CODES = {"m": 1, "s": 0, "d": 0, "w": 0, "unknown": float("nan")} | FLAG_CODES
_MOST_KINDS = 30


def known_columns(bases: Sequence[Basis]) -> list[Column]:
    """The columns that any of these bases reads."""
    return [column for name, column in COLUMNS.items() if any(is_read(name, basis) for basis in bases)]


class Headers:
    """`found` has the header of each known column that the table has."""

    def __init__(self, table: Table, bases: Sequence[Basis], options: ReadOptions) -> None:
        self._table, self._basis, self._bases, self._options = table, bases[0], bases, options
        self._defaults = {name for basis in bases for name in basis.policy}
        self._columns = {column.name: column for column in known_columns(bases)}
        for name, rivals in _UNLESS.items():
            if not any(rival in self._basis.policy or table.find(self._columns[rival]) for rival in rivals):
                self._add_aliases(name)
        if table.find(self._columns["current_amount"]):
            has_id = table.find(self._columns["id"])
            self._add_aliases(*FURTHER_ALIASES.keys() - {*_UNLESS, *["id"] * bool(has_id)})
        headers = {name: table.find(column) for name, column in self._columns.items()}
        self.found = {name: header for name, header in headers.items() if header is not None}
        if "status" in self.found and not table.chosen("status"):
            self._leave_membership_status(options.codes)
        if table.chosen(MEMBERSHIP.name):
            self._columns[MEMBERSHIP.name] = MEMBERSHIP
        elif membership.CHECK not in self._columns:
            self._find_kinds_of_member()

    def columns(self) -> list[Column]:
        """All the columns, with those that this book and basis cannot do without marked as required."""
        self._need_a_date()
        self._query_chance_headers()
        self._query_meanings()
        self._query_amount_at_todays_rate()
        required = self._required()
        return [
            replace(self._with_words(self._as_written(column)), required=name in required, blank=True)
            for name, column in self._columns.items()
        ] + nones.watched(self.found, self._defaults, self._options)

    def extra(self, option: str, name: str) -> str:
        """The header of a column that the user names, by its header or by what it is read as."""
        headers = (*self._table.headers, *self._table.ignored_headers)
        alike = [header for header in headers if key(header) == key(name)]
        header = name if name in headers else self.found.get(name) or next(iter(alike), None)
        if header is None:
            raise InputError(
                f"{option} names {name!r}, which is not in {self._table.name}; {suggestion(name, headers)}"
            )
        return header

    def _add_aliases(self, *names: str) -> None:
        """Such headers may be only for the record, so they count where nothing else does, or in a scheme."""
        self._columns |= {name: self._with_aliases(name) for name in self._columns.keys() & set(names)}

    def _with_aliases(self, name: str) -> Column:
        return replace(COLUMNS[name], aliases=(*COLUMNS[name].aliases, *FURTHER_ALIASES[name]))

    def _leave_membership_status(self, coded: Iterable[str]) -> None:
        """An administrator's status is "Pensioner" or "Deferred", and says nothing of who is paid."""
        header = self.found["status"]
        words = {key(cell) for cell in self._table.first_cells(header).get(header, [])}
        if {"status", key(header)} & set(map(key, coded)):
            return
        if any(map(membership.describes, words)) and not any(map(is_status, words)):
            del self._columns["status"], self.found["status"]
            if not self._table.chosen(MEMBERSHIP.name):
                self._check_against(header)

    def _find_kinds_of_member(self) -> None:
        """A column of pensioners and deferred members, under any header, where a row could contradict it."""
        if not (
            self._given("deferral", *_COMMENCEMENTS)
            or self._defaults & {"proportion_married", *_COMMENCEMENTS}
        ):
            return
        unread = [
            header
            for header in self._table.headers
            if header not in self.found.values()
            and self._table.headers.count(header) == 1
            and not ignored_by_pattern(self._options, header)
        ]
        for header, cells in self._table.first_cells(*unread).items() if unread else ():
            if len(words := set(cells)) <= _MOST_KINDS and membership.names_kinds(header, words):
                self._check_against(header)
                return

    def _check_against(self, header: str) -> None:
        self._columns[membership.CHECK] = Column(membership.CHECK, "label", header=header)

    def _with_words(self, column: Column) -> Column:
        """The column with the words that mean something in it on these bases, and with advice."""
        name = column.name
        if name == "proportion_married" and name in self.found:
            return replace(column, words=_MARITAL | _MARITAL_CODES)
        if name == "proportion_married" and name in self._defaults:
            return replace(column, words=_MARITAL, hints=("marital", "married"))
        if name not in self.found:
            return replace(column, advice=self._advice(name))
        if name in ("index", "lapses", "mortality_x", "mortality_y"):
            names = [own for basis in self._bases for own in basis._names(name)]
            names += ["none"] * (name in ("index", "lapses"))
            return replace(column, words=dict.fromkeys(names, 0))
        return nones.with_its_meaning(column, self._defaults)

    def _advice(self, name: str) -> str:
        if name == "escalation" and "index" not in self._columns:
            return "Words such as CPI are read as index, once the basis has [indices]"
        if name == "sex_y":
            return 'If spouses are all of the other sex, give sex_y = "opposite" under [policy]'
        return ""

    def _given(self, *names: str) -> bool:
        return any(name in self._basis.policy or name in self.found for name in names)

    def _required(self) -> set[str]:
        given, basis = self._given, self._basis
        couples, unisex = given("age_y", "birth_y"), basis._is_unisex
        assumed = given("proportion_married") and basis.age_gap is not None
        needs = {
            "age_x": not given("birth_x"),
            "age_y": given("sex_y") and not couples and not assumed,
            "sex_x": not unisex,
            "sex_y": couples and not unisex,
            "amount": not given(*AMOUNTS),
        }
        if couples and not given("status", "spouse_share", *SHARES):
            own = [h for h in (*self._table.headers, *self._table.ignored_headers) if key(h) == "status"]
            lacks = f"its {own[0]!r} does not" if own else "no column 'status' or 'spouse_share' to"
            raise InputError(
                f"{self._table.name} has second lives, but {lacks} say what is paid when one dies. Name the "
                "spouse's share with --column spouse_share=HEADER, or give spouse_share under [policy]"
            )
        return {name for name, needed in needs.items() if needed and name not in basis.policy}

    def _need_a_date(self) -> None:
        # Beside ages, a date of birth or of issue may be only for the record.
        needed = [
            date for date, years in _IN_PLACE_OF_DATES.items() if self._given(date) and not self._given(years)
        ]
        if needed and self._basis.valuation_date is None and not self._given("valuation_date"):
            raise InputError(
                f"{self._table.name} has dates in {needed[0]}, so it needs a valuation date: "
                "give --valuation-date, or valuation_date in the basis or as a column"
            )

    def _as_written(self, column: Column) -> Column:
        if column.name == "increase_date" and column.name in self.found:
            header = self.found[column.name]
            cells = self._table.first_cells(header).get(header, [])[:100]
            if 2 * sum(
                day_of_year(cell, "dmy") is not None or day_of_year(cell, "mdy") is not None for cell in cells
            ) > len(cells):
                return replace(column, kind="label")
        span, today = _SPANS.get(column.name.partition("_")[0]), self._basis._today
        if column.kind != "date" or span is None or today is None or not 200 < today.year < 9800:
            return column
        year = datetime.timedelta(365.25)
        return replace(column, between=(today - span[0] * year, today + span[1] * year))

    def _query_chance_headers(self) -> None:
        names = [name for name in _BY_CHANCE if name in self.found and not self._table.chosen(name)]
        if names and not self._given("current_amount"):
            listed = " and ".join(f"{self.found[name]!r} is read as {name}" for name in names)
            option = typed(f"{names[0]}={self.found[names[0]]}")
            self._table.doubt(
                "by chance",
                f"column {listed}, which changes the values. Confirm that with "
                f"--column {option}, or leave it with --ignore",
            )

    def _query_meanings(self) -> None:
        """Headers that say one thing, where the defaults assume another."""
        amount, policy = self.found.get("amount", ""), self._basis.policy
        if _LUMP_SUM.search(key(amount)) and not self._given("product"):
            self._table.doubt(
                "product",
                f"{amount!r} is valued as an annuity a year, as no product is given. "
                'Add a column product, or product = "insurance" (or "annuity") to [policy]',
            )
        elif (
            _INCOME.search(key(amount))
            and "product" not in self.found
            and policy.get("product", "annuity") != "annuity"
        ):
            self._table.doubt("product", f"{amount!r} is valued as a sum assured, as policy.product says")
        income = amount or self.found.get("current_amount", "")
        often = [
            unit for unit in units.in_header(income)[1] if unit.startswith("per_") and unit != "per_year"
        ]
        if often and not self._given("frequency"):
            self._table.doubt(
                "frequency",
                f"{income!r} is made an amount a year and is paid yearly, as no frequency is given. "
                "Add a column frequency, or frequency to [policy]",
            )
        age = self.found.get("age_x", "")
        if _TODAYS.search(key(age)) and self._given("duration", "issue_date") and not self._given("ages_at"):
            self._table.doubt(
                "ages_at",
                f'{age!r} is taken as the age at issue. Say ages_at = "today" (or "issue") in [policy]',
            )

    def _query_amount_at_todays_rate(self) -> None:
        """An extract gives a pension as it is paid today, which must not be escalated again."""
        amount = self.found.get("amount", "")
        grows, retires = self._given("escalation", "index"), self._given(*_COMMENCEMENTS)
        if _TODAYS.search(key(amount)):
            doubtful = grows and (retires or self._given("duration", "issue_date"))
        elif (
            "pension" in key(amount)
            and not self._table.chosen("amount")
            and not self._given("current_amount")
        ):
            starts = [self._with_aliases(name) for name in _COMMENCEMENTS]
            unread = (start.fits(header) for start in starts for header in self._table.headers)
            doubtful = grows if retires else any(unread)
        else:
            doubtful = False
        if doubtful:
            self._table.doubt(
                "amount",
                f"{amount!r} is taken as the amount at commencement, and escalated from then. If it is at "
                f"today's rate, read it as current_amount with --column {typed(f'current_amount={amount}')}"
                + f"; if not, give --column {typed(f'amount={amount}')}"
                * (not _TODAYS.search(key(amount))),
            )
