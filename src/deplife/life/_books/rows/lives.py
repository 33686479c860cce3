"""Who a row's lives are: their ages, deaths and laws, from numbers or from dates."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife.life._books.columns import AGES_AT, OPPOSITE, SEXES
from deplife.life._books.rows.cells import NOTHING, Cells, either, or_else
from deplife.life._mortality.laws import MAX_SHIFT
from deplife.life._valuation.dates import years_between
from deplife.life._valuation.policies import MAX_AGE, Policies, check_lives

LEEWAY = 1.0
"""The years by which a number may differ from what the dates give, as it may be rounded either way."""
OLDEST = 115
MULTIPLIERS = (0.001, 50)

Days = NDArray[np.datetime64]


class Lives:
    """`columns` are the policies' own. `backdated` is the years by which an issue "today" was put back.

    `assumed_spouse` is where only the basis's proportion married gives a second life. It spares `unmarried`.
    """

    def __init__(self, cells: Cells, annuity: Any, unmarried: Any) -> None:
        self.assumed_spouse: Any = np.False_
        self._cells, self._since = cells, dict[str, Floats]()
        self.today, self.issue = cells.date("valuation_date"), cells.date("issue_date")
        for life in "xy":
            by_date = f"birth_{life}" in cells and f"age_{life}" not in cells
            cells.blame[life] = f"birth_{life}" if by_date else f"age_{life}"
        stated = self._duration()
        self.backdated = self._backdating(stated)
        self._known_start = ~np.isnan(stated) | (self.backdated > 0)
        self.duration = or_else(stated, self.backdated)
        self.columns: Policies = {"duration": self.duration, "valued_at": self.duration}
        for life in "xy":
            self.columns[life], self.columns[f"{life}_died"] = self._age(life), self._death(life)
        self._laws(annuity & ~unmarried if np.any(unmarried) else annuity)
        self._ratings()
        self._check_births()
        check_lives(self.columns, cells.require)
        for life in "xy":
            if (
                cells.blame[life] == f"birth_{life}"
                and (old := self.columns[life] + self.duration > OLDEST).any()
            ):
                told = f"birth_{life} makes a life over {OLDEST}. If it stands for an unknown date, mend it"
                cells.query("oldest", old & np.isnan(self.columns[f"{life}_died"]), told)

    def since(self, name: str) -> Floats:
        """The years from a column of dates to today."""
        if name not in self._since:
            self._since[name] = years_between(self._cells.date(name), self.today)
        return self._since[name]

    def _with_dates(self, values: Floats, name: str, date_name: str, years: Callable[[], Floats]) -> Floats:
        """`values`, with its gaps filled by the `years` that a column of dates gives."""
        cells = self._cells
        if not cells.given(date_name) or not (gaps := np.isnan(values)).any():
            return values
        if (undated := np.isnat(cells.date(date_name))).all():
            return values
        if gaps.all():
            cells.blame[name] = date_name
        filled = either(gaps, years(), values)
        cells.require(date_name, undated | ~np.isnan(filled), "the dates of issue and of valuation with it")
        return filled

    def _check_births(self) -> None:
        """Where the book gives a date, its fault is told as a date's and not as an age's."""
        for life in "xy":
            name, age = f"birth_{life}", self.columns[life]
            if self._cells.blame[life] == name and not (age.min() >= 0 and age.max() <= MAX_AGE):
                self._cells.require(name, ~np.isnan(age) | (life == "y"), "a date of birth")
                start = "issue" if self.duration.any() else "the valuation date"
                expected = f"a date of birth within the {MAX_AGE} years before {start}"
                self._cells.require(name, ~((age < 0) | (age > MAX_AGE)), expected)

    def _duration(self) -> Floats:
        cells, stated = self._cells, self._cells.number("duration")
        duration = self._with_dates(stated, "duration", "issue_date", lambda: self.since("issue_date"))
        if cells.blame.get("duration") == "issue_date":
            cells.require("issue_date", ~(duration < 0), "a date on or before the valuation date")
        elif not np.isnat(self.issue).all() and not np.isnat(self.today).all():
            cells.require(
                "duration",
                ~(np.abs(duration - self.since("issue_date")) > LEEWAY),
                "the years from the date of issue to the valuation date, or nothing",
            )
        return duration

    def _backdating(self, duration: Floats) -> Floats:
        """A pension with no date of issue counts as issued today, unless a death shows that it is older.

        It then goes back to that death, or to its commencement if that was sooner.
        """
        cells = self._cells
        if not (cells.given("death_x", "death_y") and cells.given("current_amount", "commencement_date")):
            return np.array(0.0)
        since = np.fmax(self.since("death_x"), self.since("death_y"))
        if not (older := np.isnan(duration) & (since >= 0)).any():
            return np.array(0.0)
        since = np.fmax(since, self.since("commencement_date"))
        return np.where(older, np.maximum(since, 1e-6), 0.0)

    def _age(self, life: str) -> Floats:
        cells = self._cells

        def at_issue() -> Floats:
            undated, birth = np.isnat(self.issue), cells.date(f"birth_{life}")
            from_today = self.since(f"birth_{life}") - self.duration if undated.any() else NOTHING
            return either(undated, from_today, NOTHING if undated.all() else years_between(birth, self.issue))

        stated = cells.number(f"age_{life}")
        passed = either(cells.coded("ages_at", AGES_AT) == 1, self.duration, self.backdated)
        stated = stated - passed if passed.any() else stated
        if cells.given(f"age_{life}") and cells.given(f"birth_{life}"):
            self._query_age(life, stated - at_issue())
        return self._with_dates(np.asarray(stated), life, f"birth_{life}", at_issue)

    def _query_age(self, life: str, excess: Floats) -> None:
        differs = np.abs(excess) > LEEWAY + 0.01
        told = f"age_{life} is over a year from what the date of birth gives, and age_{life} was used"
        as_today = differs & (np.abs(excess - self.duration) <= LEEWAY)
        hint = 'If ages are today\'s, say ages_at = "today" in [policy]' if as_today.any() else ""
        self._cells.query(f"age_{life}", differs, f"{told}. {hint or 'Leave one of them out with --ignore'}")

    def _death(self, life: str) -> Floats:
        cells, name, date_name = self._cells, f"{life}_died", f"death_{life}"

        def since_issue() -> Floats:
            counted_back = either(self._known_start, self.duration - self.since(date_name), np.nan)
            undated = np.isnat(self.issue)
            return either(
                undated,
                counted_back,
                NOTHING if undated.all() else years_between(self.issue, cells.date(date_name)),
            )

        stated = cells.number(name)
        if cells.given(date_name):
            early = np.isnan(stated) & (cells.date(date_name) > self.today)
            cells.require(date_name, ~early, "a date on or before the valuation date")
        if cells.given(name) and cells.given(date_name):
            cells.query(
                name,
                np.abs(stated - since_issue()) > LEEWAY,
                f"{name}, in years since issue, is over a year from the date of death, and {name} was used",
            )
        return self._with_dates(stated, name, date_name, since_issue)

    def _laws(self, may_marry: Any) -> None:
        cells, columns, entries = self._cells, self.columns, self._cells.basis._set_laws()
        sex_x, sex_y = (cells.coded(f"sex_{life}", list(SEXES)) for life in "xy")
        unisex = cells.basis._is_unisex
        cells.require("sex_x", (sex_x >= 0) | unisex, "M, F, male or female")
        sex_x = np.maximum(sex_x, 0, dtype=np.int16)
        sex_y = self._assume_spouses(sex_x, sex_y, may_marry)
        if cells.defaults.get("sex_y") == OPPOSITE:
            sex_y = either(sex_y < 0, 1 - sex_x, sex_y)
        self.single = either(np.isnan(columns["y"]), True, False)
        cells.require("sex_y", (sex_y >= 0) | self.single | unisex, "M, F, male or female")
        if self.single.any():
            cells.require(
                "y", ~(self.single & cells.filled("sex_y")), "the second life's age, as its sex is given"
            )
        for life, sex in (("x", sex_x), ("y", either(sex_y < 0, 1, sex_y))):
            law = sex
            if cells.given(name := f"mortality_{life}"):
                law = 2 * np.maximum(cells.named(name), 0) + sex
                if lacking := [i for i, entry in enumerate(entries) if entry.law is None]:
                    absent = self.single if life == "y" else False
                    cells.require(name, ~np.isin(law, lacking) | absent, "a set that has a law for this sex")
            columns[f"law_{life}"] = np.asarray(
                either(self.single, -1, law) if life == "y" else law, np.int16
            )

    def _assume_spouses(self, sex_x: Any, sex_y: Any, may_marry: Any) -> Any:
        """Give a spouse to each member who may be married to someone of unknown age, and return y's sex."""
        cells, columns, gap = self._cells, self.columns, self._cells.basis.age_gap
        if not cells.given("proportion_married"):
            return sex_y
        married = cells.number("proportion_married", default_where=may_marry)
        cells.within("proportion_married", married, 0, 1, "a proportion")
        unknown = np.isnan(columns["y"]) & (married > 0)
        widowed = ~np.isnan(columns["x_died"]) & ~np.isnan(columns["y"]) & np.isnan(columns["y_died"])
        cells.query(
            "proportion_married",
            widowed & (married < 1) & ~cells.filled("proportion_married"),
            "the member has died and the spouse is on record, yet the spouse's pension is scaled by the "
            "basis's proportion_married. Give the row its own, such as 1",
        )
        cells.query(
            "spouse of nil",
            widowed & (cells.own("proportion_married") == 0),
            "the member has died and the spouse is on record, yet the row's proportion_married of 0, as "
            "for 'widowed', leaves the spouse no pension. Give 1, or take the spouse off the row",
        )
        if gap is None:
            cells.require(
                "proportion_married",
                ~(unknown & cells.filled("proportion_married")),
                "0 or nothing, as the row has no second life and the basis no [spouse] age_gap",
            )
        elif unknown.any():
            if "proportion_married" in cells.defaults:
                self.assumed_spouse = unknown & ~cells.filled("proportion_married")
            self._query_spouses_of_dependants()
            sex_y = either(unknown & (sex_y < 0), 1 - sex_x, sex_y)
            columns["y"] = either(unknown, np.maximum(columns["x"] + gap * (sex_x - sex_y), 0), columns["y"])
        columns["proportion_married"] = either(np.isnan(columns["y"]), 1.0, or_else(married, 1.0))
        return sex_y

    def _query_spouses_of_dependants(self) -> None:
        cells, model = self._cells, self._cells.basis.model
        unpaid = self.assumed_spouse & (cells.own("spouse_share") == 0)
        if unpaid.any() and model != model.independent():
            cells.query(
                "assumed spouse",
                unpaid,
                "there is no spouse's pension, yet the basis's proportion_married gives the member a living "
                "spouse, which changes their mortality. Give the row its own, such as 0 for a dependant",
            )

    def _ratings(self) -> None:
        cells = self._cells
        for life in "xy":
            if cells.given(name := f"multiplier_{life}"):
                what = "a multiple of mortality, such as 1.5 for 150%,"
                self.columns[name] = cells.within(name, cells.number(name, 1.0), *MULTIPLIERS, what)
            if cells.given(name := f"age_shift_{life}"):
                self.columns[name] = cells.within(
                    name, cells.number(name, 0.0), -MAX_SHIFT, MAX_SHIFT, "years"
                )
