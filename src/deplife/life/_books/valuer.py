"""A basis made ready for the kernel, and a batch that has been valued on it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.interest import YieldCurve
from deplife.life._books.basis import Basis
from deplife.life._books.mortality_sets import follows, set_to
from deplife.life._books.results.projection import MAX_RATES
from deplife.life._books.rows.policies import Rows
from deplife.life._mortality.tables import GenerationalTable, Table
from deplife.life._valuation.book_kernel import Codes, Links, Moments, Valued, Wanted
from deplife.life._valuation.dates import share_of_year
from deplife.life._valuation.engine import X_OUTSIDE_LAW, Y_OUTSIDE_LAW, Engine
from deplife.life._valuation.policies import Policies, select

MAX_YEARS_APART = 100
"""How far a row's own valuation date may be from the basis's, where it moves an improvement scale."""


class RejectedRowsError(Exception):
    """Some of a batch's rows have been rejected, so its sums must be made again without them."""


def shifted(interest: float | YieldCurve, shift: float) -> float | YieldCurve:
    if not shift:
        return interest
    rates = np.add(interest.rates if isinstance(interest, YieldCurve) else interest, shift)
    if np.any(np.abs(rates) >= 1):
        raise InputError(f"an interest shift of {shift:g} takes a rate to 100% or -100%")
    return YieldCurve._of(interest.maturities, rates) if isinstance(interest, YieldCurve) else float(rates)


class Valuer:
    def __init__(self, basis: Basis) -> None:
        self.basis, self._entries = basis, basis._set_laws()
        self.lists: dict[str, Any] = {
            "indices": list(basis.indices.values()),
            "lapses": list(basis.lapses.values()),
        }
        self._engines: dict[tuple[int, ...], Engine] = {}

    def prepare(self, rows: Rows, **columns: Any) -> "Job":
        """The rows' policies with these further columns, on the laws of each row's own year."""
        if not rows.good.all():
            raise RejectedRowsError
        policies, years = rows.policies | {name: np.asarray(x) for name, x in columns.items()}, ()
        improving = [entry.law for entry in self._entries if isinstance(entry.law, GenerationalTable)]
        if (
            improving
            and not np.isnat(rows.today).all()
            and (rows.today != np.datetime64(self.basis.valuation_date, "D")).any()
        ):
            policies, years = self._on_own_dates(rows, policies, improving)
        return Job(self, self._engine(years), rows, policies)

    def other_sets(self, law: int) -> str:
        """The end of a complaint about a life's age, which another set than its own may fail to cover."""
        links = self._entries[law % len(self._entries)].links
        named = [f"{kind} = {name!r}" for kind, name in links.items()]
        return f" (or the fault is in a linked set: {', '.join(named)})" if named else ""

    def first_age(self, law: int) -> float:
        """The age below which a table needs a set for younger lives, and has none."""
        entry = self._entries[law % len(self._entries)]
        return (
            entry.law._span()[0] - entry.law.shift if isinstance(entry.law, Table) and not entry.links else 0
        )

    def _on_own_dates(
        self, rows: Rows, policies: Policies, improving: Sequence[GenerationalTable]
    ) -> tuple[Policies, Any]:
        today, dated = self.basis._today, ~np.isnat(rows.today)
        year = rows.today.astype("datetime64[Y]").view(np.int64) + 1970
        for law in improving:
            if not follows(law, today) and "valuation_date" in rows:
                told = f"the valuation date is not in the basis's valuation_year, {law.valuation_year}"
                rows.query(
                    "valuation_year", rows.filled("valuation_date") & (year != law.valuation_year), told
                )
        if today is None or not any(follows(law, today) for law in improving):
            return policies, ()
        rows.require(
            "valuation_date",
            ~dated | (np.abs(year - today.year) < MAX_YEARS_APART),
            "a date within a century of the basis's",
        )
        if not rows.good.all():
            raise RejectedRowsError
        years, slot = np.unique(np.where(dated, year, today.year), return_inverse=True)
        if len(years) * len(self._entries) > np.iinfo(np.int16).max:
            raise InputError(f"the book's valuation dates fall in {len(years)} years; value each year apart")
        offset = (slot.reshape(year.shape) * len(self._entries)).astype(np.int16)
        laws = {
            name: np.where(policies[name] < 0, policies[name], policies[name] + offset)
            for name in ("law_x", "law_y")
        }
        if any(law.year_fraction is not None for law in improving):
            laws["year_fraction"] = share_of_year(rows.today)
        return policies | laws, tuple(years.tolist())

    def _engine(self, years: tuple[int, ...]) -> Engine:
        """With `years`, the laws come once for each."""
        if years not in self._engines:
            names, today = self.basis._names("mortality"), self.basis._today
            laws, links = [], []
            for block, year in enumerate(years or [0]):
                for entry in self._entries:
                    law: Any = (
                        entry.law or self._entries[entry.sex].law
                    )  # no row can be on a law that is absent
                    laws.append(set_to(law, year) if year and follows(law, today) else law)
                    first = block * len(self._entries) + entry.sex
                    links.append(
                        Links(
                            entry.sex,
                            **{kind: first + 2 * names.index(to) for kind, to in entry.links.items()},
                        )
                    )
            self._engines[years] = self.basis.model._engine().with_laws(laws, links)
        return self._engines[years]


@dataclass(frozen=True)
class Job:
    """A batch's policies, all of them good so far, with the engine for them."""

    valuer: Valuer
    engine: Engine
    rows: Rows
    policies: Policies

    def value(
        self, wanted: Wanted, interest: float | YieldCurve | None = None, among: Any = True, /, **columns: Any
    ) -> Valued:
        """The kernel's results for the rows `among`, which `columns` are for.

        Rows that it cannot value are rejected, which raises `RejectedRowsError`.
        """
        policies = (self.policies if np.all(among) else select(self.policies, among)) | columns
        interest = self.valuer.basis.interest if interest is None else interest
        valued = self.engine.value_book(policies, interest, wanted, **self.valuer.lists)
        if not valued.codes.any():
            return valued
        codes = np.zeros(self.rows.good.shape, np.uint8)
        codes[np.broadcast_to(among, codes.shape)] = valued.codes
        self._reject(codes)
        raise RejectedRowsError

    def _reject(self, codes: Codes) -> None:
        policies, failed = self.policies, codes > 0
        laws = np.where(codes == Y_OUTSIDE_LAW, policies["law_y"], policies["law_x"])
        for code, law in sorted(set(zip(codes[failed].tolist(), laws[failed].tolist(), strict=True))):
            column, expected = self.engine.expectation(code, law)
            rows = (codes == code) & (laws == law)
            if code in (X_OUTSIDE_LAW, Y_OUTSIDE_LAW):
                shift = f"age_shift_{column}"
                rated = rows & (policies.get(shift, 0) != 0)
                self.rows.require(
                    column,
                    ~rated,
                    f"{expected}, once the row's {shift} is added{self.valuer.other_sets(law)}",
                )
                young = rows & (policies[column] < self.valuer.first_age(law))
                self.rows.require(
                    column, ~young, f"{expected}; in the basis, younger can name a set for lower ages"
                )
                expected += self.valuer.other_sets(law)
            self.rows.require(column, ~rows, expected)

    def total(self, interest: float | YieldCurve | None = None, /, **columns: Any) -> float:
        return float(self.value(Wanted(), interest, **columns).columns["value"].sum())

    def closure_doubt(self) -> str | None:
        return self.engine.closure_doubt(self.policies, self.valuer.basis.interest, **self.valuer.lists)

    def own_rates(self) -> tuple[Any, list[float | None]] | None:
        """Each row's class, and each class's rate or None for the basis's. None if there are too many."""
        own = self.policies["interest"]
        rates, classes = np.unique(own, return_inverse=True)
        if np.count_nonzero(~np.isnan(rates)) > MAX_RATES:
            return None
        return classes.reshape(own.shape).astype(np.int32), [
            None if np.isnan(r) else r for r in rates.tolist()
        ]


@dataclass(frozen=True)
class ValuedBatch:
    """What a study is given. The job's policies have their net premiums filled in.

    Attributes:
        moments: By the policies' own rate of interest, or None for the basis's; or empty, for too many.
        partition: In a folder, the name of the file that the rows are from.
    """

    job: Job
    columns: dict[str, Floats]
    moments: dict[float | None, Moments]
    partition: str | None

    def shifted(self, interest: float | YieldCurve, shift: float) -> float:
        """The total on `interest` for the basis's, with `shift` added to it and to policies' own rates."""
        if self.moments:
            return self.repriced(lambda own: shifted(interest if own is None else own, shift))
        own = self.job.policies["interest"]
        for extreme in (np.fmin.reduce(own, None), np.fmax.reduce(own, None)):
            shifted(float(extreme), shift)
        return self.job.total(shifted(interest, shift), interest=own + shift)

    def repriced(self, interest_for: Callable[[float | None], float | YieldCurve]) -> float:
        """The total with each class on other interest, from its payments wherever that is exact."""
        total = 0.0
        for own, moments in self.moments.items():
            interest = interest_for(own)
            total += moments.value(interest) if Moments.can_price(interest) else self._revalued(own, interest)
        return total

    def _revalued(self, own: float | None, interest: float | YieldCurve) -> float:
        rates = self.job.policies["interest"]
        among = np.isnan(rates) if own is None else rates == own
        return float(
            self.job.value(Wanted(), interest, among, interest=np.array(np.nan)).columns["value"].sum()
        )
