"""A valued book."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.errors import InputError, suggestion
from deplife._base.result import Cells, Section, Summarised, cells_of
from deplife._files.ledger import Ledger
from deplife.life._books.basis import Basis
from deplife.life._books.columns import PRODUCTS
from deplife.life._books.results.groups import by_year
from deplife.life._books.results.projection import Payments, net_payments, whole_months
from deplife.life._books.results.totals import BookTotals, FolderResult
from deplife.life._valuation.book_kernel import FLOWS, LEGS
from deplife.life._valuation.policies import MAX_TERM

if TYPE_CHECKING:
    import pandas as pd

_GROUPS_SHOWN = 30


class NotWorkedOutError(InputError, AttributeError):
    """A result that was not asked for. As an AttributeError, it lets `hasattr` say so."""


def _not_asked(what: str, argument: str) -> NotWorkedOutError:
    return NotWorkedOutError(f"{what} were not worked out; pass {argument} to value_book")


@dataclass(frozen=True, repr=False, eq=False)
class BookValuation(Summarised):
    """A valued book: its totals, and each policy's value. `result["value"]` is a column of `to_frame()`.

    >>> result = life.value_book(datasets.path("book.csv"), datasets.path("basis.toml"), cash_flows=True)
    >>> result.policies, list(result.to_frame())
    (500, ['id', 'value', 'independent'])
    >>> round(result.projected_reserves(0) / result.totals["value"], 6)
    1.0
    """

    basis: Basis
    _totals: BookTotals
    _values: pa.Table | None = None
    _folder: FolderResult | None = None

    _comparisons = (
        "Independent lives follow the plain laws, which also changes the level of mortality. "
        "With the same margins, each keeps the survival that the model gives it, so only dependence differs."
    )

    @property
    def policies(self) -> int:
        """The number of rows valued."""
        return self._totals.policies

    @property
    def rejected(self) -> int:
        """The number of bad rows set aside."""
        return self._totals.rejected

    @property
    def ledger(self) -> Ledger:
        """What became of each of the book's columns, rows and files."""
        return self._totals.ledger

    @property
    def totals(self) -> Mapping[str, float]:
        """The sum of each column of results: value and independent, and whichever others there are."""
        return dict(self._totals.sums)

    @property
    def ratio(self) -> float | None:
        """The total value over the total for independent lives, or None if that is 0."""
        return self._ratio_to("independent")

    @property
    def groups(self) -> "pd.DataFrame":
        """For each group: its rows (`policies`), its `lives` and `amount` times count, and its totals."""
        groups = self._totals.groups
        if not groups.by:
            raise _not_asked("groups", "by=[columns]")
        return _frame(groups.table(), len(groups.by))

    @property
    def cash_flows(self) -> "pd.DataFrame":
        """The book's expected payments, not discounted, by year from today (1 is the first)."""
        return _frame(self._cash_flow_columns(), 1)

    @property
    def yearly_cash_flows(self) -> "pd.DataFrame":
        """Expected payments by year from today and by leg, for each group."""
        return _frame(self._flows_by_leg(1), len(self._totals.groups.by) + 1)

    @property
    def monthly_cash_flows(self) -> "pd.DataFrame":
        """Expected payments by month from today (1 is the first) and by leg, for each group."""
        return _frame(self._flows_by_leg(12), len(self._totals.groups.by) + 1)

    @property
    def sensitivities(self) -> Mapping[str, float]:
        """The change in the total value for each change of assumption, if they were asked for."""
        if not self._totals.sensitivities:
            raise _not_asked("sensitivities", "sensitivities=True")
        return {
            name: total - self._totals.sums["value"] for name, total in self._totals.sensitivities.items()
        }

    def projected_reserves(self, years: ArrayLike) -> Any:
        """The expected net payments from each time on, valued then at today's forward rates.

        Times are in years from today, in whole months. A payment due then counts if it is in advance.
        """
        months = whole_months("years", years)
        return checks.scalar_or_array(np.asarray(sum(part.reserves(months) for part in self._payments())))

    def key_rate_durations(self, maturities: ArrayLike) -> Any:
        """−V′/V for a shift of spot rates that is 1 at each maturity and falls straight to 0 at the next.

        The first and the last are level beyond their maturities, so they add up to the modified duration.
        """
        given = checks.floats("maturities", maturities)
        keys = given.ravel()
        rising = (np.diff(keys, prepend=0) > 0) & (keys <= MAX_TERM)
        checks.require("maturities", keys, rising, f"years above 0 and the one before, up to {MAX_TERM}")
        slopes, value = sum(part.slopes(keys) for part in self._payments()), self._totals.sums["value"]
        if not value:
            raise InputError("the book's value is 0, so it has no duration")
        return checks.scalar_or_array(np.reshape(slopes, given.shape) / value)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each policy, in the book's order."""
        frame: pd.DataFrame = with_text_ids(self._held()).to_pandas()
        return frame

    def __len__(self) -> int:
        return self.policies

    def __getitem__(self, column: str) -> "pd.Series[Any]":
        names = self._held().column_names
        if column not in names:
            raise KeyError(f"there is no column {column!r}; {suggestion(column, names)}")
        series: pd.Series[Any] = with_text_ids(self._held().select([column])).to_pandas()[column]
        return series

    def __repr__(self) -> str:
        value, independent = self.totals["value"], self.totals["independent"]
        return f"<BookValuation of {self.policies:,} policies: {value:,.2f}, independent {independent:,.2f}>"

    def _sections(self) -> Iterator[Section]:
        yield from (f"{name}: {words}" for name, words in self._assumptions().items())
        yield f"Policies: {self.policies:,}"
        if self.rejected:
            yield f"Rejected: {self.rejected:,}"
        if self._totals.repeated_ids:
            yield f"Repeated ids: {self._totals.repeated_ids:,}"
        if self.ledger.read:
            yield f"Input: {self.ledger.summary()}"
        yield Cells(
            ["", "total"],
            [[name.capitalize().replace("_", " "), f"{x:,.2f}"] for name, x in self.totals.items()],
        )
        if self.ratio is not None:
            yield f"Ratio to independence: {self.ratio:.4f}"
        if (alone := self._ratio_to("same_margins")) is not None and self._shows_dependence:
            yield from (f"Ratio to same margins: {alone:.4f}", self._comparisons)
        if self._totals.sensitivities:
            yield from (f"With {name}: {change:+,.2f}" for name, change in self.sensitivities.items())
        if self._totals.groups.by:
            groups = self.groups[["policies", "lives", "amount", "value"]]
            yield cells_of(groups.head(_GROUPS_SHOWN))
            if len(groups) > _GROUPS_SHOWN:
                yield f"and {len(groups) - _GROUPS_SHOWN:,} more groups"

    def _assumptions(self) -> dict[str, str]:
        dates = self._totals.dates
        own = (
            {"Valuation date": f"{' to '.join(dict.fromkeys(dates))}, as the book gives it"} if dates else {}
        )
        used = self._totals.under("used/")
        if "sets" in used:
            counts = zip(self.basis._names("mortality"), used["sets"].tolist(), strict=True)
            own["Members and spouses by set"] = ", ".join(
                f"{name} {count:,.0f}" for name, count in counts if count
            )
        for kind, title in (
            ("multiplier", "Lives with a multiplier"),
            ("age_shift", "Lives with an age shift"),
        ):
            if kind in used and used[kind][0]:
                own[title] = f"{used[kind][0]:,.0f}, on average {used[kind][1] / used[kind][0]:.4g}"
        return self.basis._assumptions() | own

    @property
    def _shows_dependence(self) -> bool:
        """Whether there is more than rounding between the value and that of independent lives."""
        value, independent = (self._totals.by_age[name] for name in ("value", "independent"))
        return not np.allclose(value, independent, rtol=1e-9, atol=0)

    def _ratio_to(self, name: str) -> float | None:
        sums = self._totals.sums
        return sums["value"] / sums[name] if sums.get(name) else None

    def _held(self) -> pa.Table:
        if self._values is None:
            raise InputError("the values went to `out` and were not kept; read them from there")
        return self._values

    def _payments(self) -> list[Payments]:
        if not (moments := self._totals.under("moments/")):
            raise _not_asked("the payments' times", "cash_flows=True")
        return net_payments(moments, self.basis.interest)

    def _flows_by_leg(self, periods: int) -> dict[str, Any]:
        if self._totals.groups.periods < periods:
            raise _not_asked(
                "these cash flows", 'cash_flows="monthly"' if periods == 12 else "cash_flows=True"
            )
        return self._totals.groups.cash_flows(periods, LEGS if "premium" in self._totals.sums else LEGS[:-1])

    def _cash_flow_columns(self) -> dict[str, Any]:
        flows: Mapping[str, Any] = self._totals.cash_flows or self._yearly_totals()
        years = max(len(np.trim_zeros(values, "b")) for values in flows.values())
        columns = {
            name: np.pad(np.array(x[:years], float), (0, years - len(x[:years]))) for name, x in flows.items()
        }
        return {"year": np.arange(1, years + 1), **columns}

    def _yearly_totals(self) -> dict[str, Any]:
        groups = self._totals.groups
        if not groups.periods:
            raise _not_asked("cash flows", "cash_flows=True")
        whole = groups.flows.sum(axis=0)
        legs = dict(zip(FLOWS, by_year(whole) if groups.periods == 12 else whole, strict=True))
        flows = {
            "benefits": legs["member"] + legs["spouse"] + legs["guarantee"],
            "independent": legs["independent"],
        }
        flows |= {"expenses": legs["expenses"]} if legs["expenses"].any() else {}
        return flows | ({"premiums": legs["premiums"]} if "premium" in self._totals.sums else {})

    def _by_product(self) -> dict[str, list[Any]]:
        groups = self._totals.by_product
        present = [code for code, count in enumerate(groups["policies"]) if count]
        columns = {name: [[*x, 0.0, 0.0, 0.0][code] for code in present] for name, x in groups.items()}
        return {"product": [list(PRODUCTS)[code] for code in present], **columns}


def with_text_ids(table: pa.Table) -> pa.Table:
    """Row numbers stand in for ids as numbers until they are looked at, as text is costly to make."""
    if table.column_names[0] != "id" or not pa.types.is_integer(table.schema[0].type):
        return table
    return table.set_column(0, "id", table["id"].cast(pa.string()))


def _frame(columns: Mapping[str, Any], levels: int) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns, copy=False).set_index(list(columns)[:levels])
