"""A batch of a book's rows as checked policies."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.errors import InputError, suggestion
from deplife._base.interest import YieldCurve
from deplife._files.reading.table import Batch, Column, Table
from deplife.life._books.basis import Basis
from deplife.life._books.columns import COLUMNS, NET_PREMIUM, PRODUCTS, SEXES, standard_word
from deplife.life._valuation import policies as _policies
from deplife.life._valuation.dates import years_between
from deplife.life._valuation.policies import ANNUITY, ENDOWMENT, INSURANCE, SHARES, Policies

MAX_AMOUNT = 1e18

_NOTHING = np.array(np.nan)


def columns_to_read(table: Table, basis: Basis) -> list[Column]:
    """All the columns, with those that this book and basis cannot do without marked as required."""

    def given(*names: str) -> bool:
        return any(name in basis.policy or table.find(COLUMNS[name]) for name in names)

    couples, unisex = given("age_y", "birth_y"), basis.model.law_x == basis.model.law_y
    required = {
        "age_x": not given("birth_x"),
        "age_y": given("sex_y") and not couples,
        "sex_x": not unisex,
        "sex_y": couples and not unisex,
        "amount": True,
        "status": couples and not given(*SHARES),
    }
    dates = [name for name in ("birth_x", "birth_y", "issue_date", "death_x", "death_y") if given(name)]
    # Beside ages, a date of birth or of issue may be only for the record.
    needed = [
        name
        for name in dates
        if not given(
            {
                "birth_x": "age_x",
                "birth_y": "age_y",
                "issue_date": "duration",
                "death_x": "x_died",
                "death_y": "y_died",
            }[name]
        )
    ]
    if needed and basis.valuation_date is None and not given("valuation_date"):
        raise InputError(
            f"{table.name} has dates in {needed[0]}, so it needs a valuation date: "
            "give --valuation-date, or valuation_date in the basis or as a column"
        )
    return [
        replace(column, required=required.get(name, False) and name not in basis.policy, blank=True)
        for name, column in COLUMNS.items()
    ]


class Rows:
    """`policies` has a column for everything that a valuation reads; `good` is false at rejected rows."""

    def __init__(self, batch: Batch, basis: Basis) -> None:
        self._batch, self._basis = batch, basis
        self._defaults: dict[str, Any] = {"valuation_date": basis.valuation_date, **basis.policy}
        self._blame = {
            life: f"birth_{life}"
            if f"birth_{life}" in batch and f"age_{life}" not in batch
            else f"age_{life}"
            for life in "xy"
        }
        self.good = np.ones(len(batch), dtype=bool)
        self.policies = self._lives()
        self.policies |= self._contracts(single=self.policies["law_y"] < 0)
        self.policies["amount"] = self._number("amount")
        self.require("amount", np.isfinite(self.policies["amount"]), "an amount")
        self.require(
            "amount", np.abs(self.policies["amount"]) <= MAX_AMOUNT, f"at most {MAX_AMOUNT:g} in size"
        )
        if "premium" in batch or "premium" in self._defaults:
            self.policies |= self._premiums()

    def require(self, name: str, valid: Any, expected: str) -> None:
        """Reject the rows that are not `valid`. Only a row's first fault is told, as more may follow."""
        if not np.all(valid):
            bad = self.good & ~np.asarray(valid)
            self._batch.reject(bad, self._blame.get(name, name), expected)
            self.good &= ~bad

    def _number(self, name: str, otherwise: Any = np.nan, *, default_where: Any = True) -> Floats:
        default = self._defaults.get(name)
        if default is not None:
            otherwise = np.where(default_where, COLUMNS[name].words.get(str(default), default), otherwise)
        if name not in self._batch:
            return np.asarray(otherwise, dtype=np.float64)
        values = self._batch[name]
        least, most = values.min(), values.max()
        if least == most:  # one value for all spares every later pass
            return np.array(least)
        return np.where(np.isnan(values), otherwise, values) if np.isnan(least) else values

    def _date(self, name: str) -> NDArray[np.datetime64]:
        default = np.array(self._defaults.get(name) or "NaT", dtype="datetime64[D]")
        if name not in self._batch:
            return default
        return np.where(np.isnat(self._batch.dates(name)), default, self._batch.dates(name))

    def _coded(self, name: str, words: list[str], where: Any = True, kind: str = "") -> NDArray[np.int8]:
        """Each row's position in `words`, or -1 where the cell is empty and the basis has no such word."""
        default = self._defaults.get(name)
        fallback = words.index(str(default)) if default in words else -1
        if name not in self._batch:
            return np.array(fallback, np.int8)
        codes, names = self._batch.labels(name)
        spelt = [text if COLUMNS[name].kind == "sex" else standard_word(name, text) for text in names]
        positions = np.array(
            [*(words.index(word) if word in words else -1 for word in spelt), fallback], np.int8
        )
        unknown = [code for code, word in enumerate(spelt) if word not in words]
        for code in unknown[:20]:
            hint = suggestion(spelt[code], words)
            listed = f"one of {', '.join(words)}{kind}"
            self.require(
                name,
                ~((codes == code) & where),
                listed if hint.startswith("expected") else f"{listed}; {hint}",
            )
        if len(unknown) > 20:
            self.require(name, ~(np.isin(codes, unknown) & where), f"one of {', '.join(words)}{kind}")
        return np.asarray(positions[codes[0]] if codes.min() == codes.max() else positions.take(codes))

    def _with_dates(self, values: Floats, name: str, date_name: str, years: Any) -> Floats:
        """`values`, with its gaps filled by `years(dates)` from a column of dates."""
        dates = self._date(date_name)
        if np.isnat(dates).all() or not np.isnan(values).any():
            return values
        if np.isnan(values).all():
            self._blame[name] = date_name
        filled = np.where(np.isnan(values), years(dates), values)
        self.require(
            date_name, np.isnat(dates) | ~np.isnan(filled), "the dates of issue and of valuation with it"
        )
        return filled

    def _lives(self) -> Policies:
        today, issue = self._date("valuation_date"), self._date("issue_date")
        duration = self._with_dates(
            self._number("duration"), "duration", "issue_date", lambda day: years_between(day, today)
        )
        if self._blame.get("duration") == "issue_date":
            self.require("issue_date", ~(duration < 0), "a date on or before the valuation date")
        elif not np.isnat(issue).all() and not np.isnat(today).all():
            # A year's leeway lets durations be rounded either way.
            self.require(
                "duration",
                ~(np.abs(duration - years_between(issue, today)) > 1),
                "the years from the date of issue to the valuation date, or nothing",
            )
        has_start = ~np.isnan(duration)
        duration = np.where(has_start, duration, 0.0)

        def age_at_issue(birth: NDArray[np.datetime64]) -> Floats:
            if not np.isnat(issue).any():
                return years_between(birth, issue)
            return np.where(
                np.isnat(issue), years_between(birth, today) - duration, years_between(birth, issue)
            )

        def since_issue(death: NDArray[np.datetime64]) -> Floats:
            counted_back = np.where(has_start, duration - years_between(death, today), np.nan)
            return np.where(np.isnat(issue), counted_back, years_between(issue, death))

        policies: Policies = {"duration": duration, "valued_at": duration}
        for life in "xy":
            policies[life] = self._with_dates(
                self._number(f"age_{life}"), life, f"birth_{life}", age_at_issue
            )
            policies[f"{life}_died"] = self._with_dates(
                self._number(f"{life}_died"), f"{life}_died", f"death_{life}", since_issue
            )
        single = np.isnan(policies["y"])
        single = single if single.any() else np.array(False)
        unisex = self._basis.model.law_x == self._basis.model.law_y
        for position, life in enumerate("xy"):
            sex = self._coded(f"sex_{life}", list(SEXES))
            absent = single if life == "y" else False
            self.require(f"sex_{life}", (sex >= 0) | absent | unisex, "M, F, male or female")
            policies[f"law_{life}"] = np.where(absent, -1, np.where(sex >= 0, sex, position)).astype(np.int8)
        if single.any() and "sex_y" in self._batch:
            self.require(
                "y",
                ~single | (self._batch.labels("sex_y").codes < 0),
                "the second life's age, as its sex is given",
            )
        _policies.check_lives(policies, self.require)
        return policies

    def _contracts(self, single: Any) -> Policies:
        product = np.maximum(self._coded("product", list(PRODUCTS)), ANNUITY)
        annuity = product == ANNUITY
        annuity_status = self._meaning("status", _policies.ANNUITY_STATUSES, annuity, " for an annuity")
        insurance_status = self._meaning(
            "status", _policies.INSURANCE_STATUSES, ~annuity, " for an insurance"
        )
        policies: Policies = {}
        shares = [self._number(share, default_where=annuity) for share in SHARES]
        own_shares = ~(np.isnan(shares[0]) & np.isnan(shares[1]) & np.isnan(shares[2]))
        if "status" in self._batch and any(share in self._defaults for share in SHARES):
            # A row's word beats the basis's shares, unless the row has shares too.
            in_row = [~np.isnan(self._batch[share]) for share in SHARES if share in self._batch]
            own_shares = own_shares & np.any([self._batch.labels("status").codes < 0, *in_row], axis=0)
        for k, share in enumerate(SHARES):
            named = np.where(annuity, annuity_status[k], insurance_status[k])
            self.require(share, annuity | np.isnan(shares[k]), "nothing, as shares are for annuities")
            policies[share] = np.where(own_shares, shares[k], named) if own_shares.any() else named
            if single.any():  # one life needs no status, and no shares for a survivor
                policies[share] = np.where(
                    single & np.isnan(policies[share]), float(share != "y_only"), policies[share]
                )
            self.require(
                "status",
                own_shares | ~np.isnan(policies[share]),
                "a status, or the shares both, x_only and y_only",
            )
        contingent = ~annuity & (insurance_status[3] > INSURANCE)
        self.require("status", ~contingent | (product != ENDOWMENT), "first, second, x or y for an endowment")
        for_y_alone = (policies["both"] == 0) | (~own_shares & (policies["y_only"] > policies["x_only"]))
        self.require(
            "status", ~(single & (for_y_alone | contingent)), "a status for one life, as there is no second"
        )

        policies["product"] = np.where(contingent, insurance_status[3], product).astype(np.int8)
        (paid,) = self._meaning("timing", _policies.ANNUITY_TIMINGS, annuity, " for an annuity")
        (claimed,) = self._meaning("timing", _policies.INSURANCE_TIMINGS, ~annuity, " for an insurance")
        timing = np.where(
            annuity, np.nan_to_num(paid, nan=_policies.ADVANCE), np.nan_to_num(claimed, nan=_policies.ARREARS)
        )
        policies["timing"] = timing.astype(np.int8)
        policies["term"], policies["deferral"] = self._number("term", np.inf), self._number("deferral", 0)
        for name, plain in (("guarantee", 0), ("frequency", 1), ("escalation", 0)):
            policies[name] = self._number(name, plain, default_where=annuity)
            self.require(
                name, annuity | (policies[name] == plain), f"{plain} or nothing, as {name} is for annuities"
            )
        interest = self._basis.interest
        policies["interest"] = self._number(
            "interest", _NOTHING if isinstance(interest, YieldCurve) else interest
        )
        _policies.check_contracts(policies, self.require)
        return policies

    def _meaning(self, name: str, meanings: Mapping[str, Any], where: Any, kind: str) -> list[Floats]:
        """What each row's word stands for, part by part; NaN where it has none."""
        table = np.array(list(meanings.values()), dtype=np.float64).reshape(len(meanings), -1)
        codes = self._coded(name, list(meanings), where, kind) if np.any(where) else np.array(-1)
        return [np.asarray(np.append(part, np.nan).take(codes)) for part in table.T]

    def _premiums(self) -> Policies:
        premium, term, frequency = (
            self._number("premium", 0),
            self._number("premium_term"),
            self._number("premium_frequency", 1),
        )
        self.require(
            "premium",
            (premium == NET_PREMIUM) | ((premium >= 0) & (premium <= MAX_AMOUNT)),
            "an amount a year, or net",
        )
        premiums = {"premium": premium, "premium_term": term, "premium_frequency": frequency}
        _policies.check_premiums(self.policies | premiums, self.require)
        return premiums
