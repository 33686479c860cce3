"""A file of claims: their amounts, what truncated and censored them, and how many came in each year."""

import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats, Progress
from deplife._base.errors import InputError, warn
from deplife._base.quantities import MONEY
from deplife.distributions._base import Distribution
from deplife.distributions._fits.fit import NO_MEAN, USUAL_AMOUNTS, DistributionSelection, ranked
from deplife.distributions._fits.sample import ClaimSample
from deplife.io import ReadOptions

if TYPE_CHECKING:
    from deplife._files.reading.table import Batch, Column, Table

_AMOUNTS = (
    "loss",
    "claim",
    "claim amount",
    "loss amount",
    "claim size",
    "size",
    "severity",
    "total",
    "incurred",
    "total incurred",
    "paid",
    "cost",
    "ground up loss",
)
_DATES = ("loss date", "date of loss", "accident date", "occurrence date", "claim date", "dol")
_YEARS = ("accident year", "loss year", "claim year", "origin", "ay")
_BEARING = re.compile(r"deduct|excess|retention|franchise|limit|cens|capped|trunc|threshold", re.IGNORECASE)
_NO_LIMIT = dict.fromkeys(("none", "unlimited", "no limit"), np.nan)
_DEVELOPMENT = re.compile(r"dev(elopment)?([ _](year|period|lag|months?))?", re.IGNORECASE)
_MOST_YEARS = 300
_MOST_TERMS = 30
_FAR = 0.08  # between the fitted and the seen chance of exceeding an amount


@dataclass(frozen=True)
class ClaimListing:
    """`by_year` is the number of claims in each year, and `shares` how much of each the file covers.

    `terms` has a row for each claim: its policy's deductible, and the most that the policy pays.
    """

    header: str
    sample: ClaimSample
    by_year: dict[int, int] | None
    shares: Floats
    assumptions: dict[str, object]
    notes: list[str]
    terms: Floats

    def sizes(
        self, families: list[str] | None, criterion: str, tail_from: float | None, progress: Progress | None
    ) -> DistributionSelection:
        found = ranked(
            self.sample, families or USUAL_AMOUNTS, criterion, tail_from, progress, usual=not families
        )
        if found.best.distribution._is_discrete:
            raise InputError(f"--family is {found.best.name}, which is for counts; expected one for amounts")
        if NO_MEAN in found.best.notes:
            warn(NO_MEAN)
        _warn_if_far(self.sample, found.best.distribution)
        return found

    def counts(self, size: Distribution, criterion: str, years: float | None) -> DistributionSelection:
        """The yearly number of claims above the lowest truncation, those under their own included."""
        seen = 1 / np.mean(1 / size.sf(self.sample.truncation))
        counts, shares = [len(self.sample)], np.ones(1)
        if years is not None:
            shares *= checks.number("--years", years, above=0, maximum=1e6)
        if self.by_year is not None and (years is None or abs(years - self.shares.sum()) < 0.01):
            counts, shares = list(self.by_year.values()), self.shares
        families = ["poisson", "negative_binomial"] if len(counts) > 2 else ["poisson"]
        return ranked(ClaimSample.of(counts, exposure=shares * seen), families, criterion, None, None)

    def policies(self, size: Distribution) -> list[tuple[dict[str, float], float]]:
        """Each distinct set of terms as a model file's keys, with its share of the claims counted."""
        distinct, places = np.unique(self.terms, axis=0, return_inverse=True)
        weights = np.bincount(places.ravel(), 1 / size.sf(self.sample.truncation))
        keys = [dict(zip(("deductible", "limit"), row, strict=True)) for row in distinct.tolist()]
        binding = [{key: x for key, x in own.items() if 0 < x < np.inf} for own in keys]
        return list(zip(binding, (weights / weights.sum()).tolist(), strict=True))

    def unknown_terms(self) -> str:
        """Why a line cannot have the policies' terms; empty if it can."""
        if (self.sample.censored & np.isinf(self.terms[:, 1])).any():
            return "some claims are censored with no limit given"
        sets = len(np.unique(self.terms, axis=0))
        return f"the claims have {sets:,} sets of deductible and limit, over {_MOST_TERMS}" * (
            sets > _MOST_TERMS
        )


def _warn_if_far(sample: ClaimSample, loss: Distribution) -> None:
    """The best of several families may still miss the claims by more than chance or rounding explains."""
    x, above = sample.survival()
    shown = slice(None, None, x.size // 2000 + 1)
    fitted = loss.sf(x[shown])
    # At a size that many claims were rounded to, the fit may be anywhere within their step.
    seen = np.clip(fitted, above[shown], np.append(1.0, above[:-1])[shown])
    at = np.abs(fitted - seen).argmax()
    if abs(fitted[at] - seen[at]) > _FAR + 2 / np.sqrt(np.count_nonzero(sample.truncation <= x[0])):
        warn(
            f"even the best fit is far from the claims: it puts {fitted[at]:.0%} of them over "
            f"{x[shown][at]:,.6g}, where they show {above[shown][at]:.0%}. Fit each kind of claim alone, "
            "say what truncates or caps them, or try --tail-from"
        )


def _columns() -> "dict[str, Column]":
    from deplife._files.reading.table import Column

    columns = [
        Column("amount", aliases=_AMOUNTS, quantity=MONEY),
        Column(
            "truncation",
            aliases=("deductible", "threshold", "reporting threshold"),
            required=False,
            quantity=MONEY,
        ),
        Column("limit", aliases=("policy limit",), required=False, words=_NO_LIMIT, quantity=MONEY),
        Column("censored", "flag", aliases=("capped", "at limit"), required=False),
        Column("date", "date", aliases=_DATES, required=False, blank=False),
        Column("claim_id", "text", aliases=("claim number", "claim no", "claim ref"), required=False),
        Column("year", aliases=_YEARS, required=False, blank=False),
    ]
    return {column.name: column for column in columns}


def _counts_or_numbers(header: str) -> bool:
    from deplife._files.reading.leftovers import names_record

    return (
        names_record(header)
        or header.lower().endswith((" count", "_count"))
        or header.lower() in ("count", "column 1")
    )


def _amount_header(table: "Table", columns: "dict[str, Column]") -> str:
    """The one that is named as amounts are, or else the only column of figures with no other job."""
    if table.chosen("amount") or not any(table.first_cells().values()):
        return table.find(columns["amount"]) or "amount"
    taken = {table.find(column) for name, column in columns.items() if name != "amount"}
    figures = [
        header
        for header in table.numeric_headers()
        if header not in taken and (columns["amount"].fits(header) or not _counts_or_numbers(header))
    ]
    named = [header for header in figures if columns["amount"].fits(header)]
    if len(named) > 1:
        named = [header for header in named if header.strip().lower() != "claim"]  # most likely its number
    if len(named or figures) != 1:
        could = f"could be {' or '.join(map(repr, named or figures))}" if figures else "are not found"
        raise InputError(f"{table.name}: the amounts {could}; name their column with --use")
    header = (named or figures)[0]
    if rivals := [
        h for h in figures if h != header and re.search("paid|incurred|gross|net|ultimate", h, re.I)
    ]:
        table.doubt("amount", f"the amounts are read from {header!r}, not {rivals[0]!r}; choose with --use")
    return header


def _terms(rows: "Batch", name: str, given: float | None, blank: float) -> Floats:
    """A deductible or a limit for each claim, from its column or from the one figure given."""
    if name not in rows:
        return np.full(len(rows), blank if given is None else checks.number(f"--{name}", given, minimum=0))
    if given is not None:
        raise InputError(
            f"--{name} is given, and the file has such a column too; leave out one, or use --ignore"
        )
    # Listings write "no limit" as 0, -99 or nothing.
    return np.where(rows[name] > 0, rows[name], blank)


def _by_year(rows: "Batch", notes: list[str]) -> tuple[dict[int, int] | None, Floats]:
    if "date" not in rows and "year" not in rows:
        return None, np.ones(1)
    dates = rows.dates("date") if "date" in rows else None
    years = (rows["year"] if dates is None else dates.astype("datetime64[Y]").astype(np.int64) + 1970).astype(
        np.int64
    )
    checks.integer("the number of years from the first claim to the last", np.ptp(years), maximum=_MOST_YEARS)
    counts = np.bincount(years - years.min())
    shares = np.ones(counts.size)
    if dates is not None:
        first, last = dates.min(), dates.max()
        gap = (last - first).astype(np.int64) / max(dates.size - 1, 1)
        before = (first - first.astype("datetime64[Y]")).astype(np.int64)
        after = (last.astype("datetime64[Y]") + np.timedelta64(1, "Y") - last).astype(np.int64) - 1
        # Claims that are dated by their month or year leave gaps of that length.
        spacing = np.diff(np.unique(dates)).astype(np.int64).min(initial=366)
        for end, days, year in ((0, before, years.min()), (-1, after, years.max())):
            if days > max(8 * gap, 31, spacing):
                shares[end] -= (days - max(gap, spacing - 1 if end else 0)) / 365.25
                notes.append(f"The claims cover only {shares[end]:.0%} of {year}; its count allows for that.")
    return {int(years.min()) + k: int(n) for k, n in enumerate(counts)}, shares


def _starts_abruptly(x: Floats) -> bool:
    least, tenth, high = np.quantile(x, [0, 0.1, 0.9])
    return bool(x.size >= 50 and tenth < 1.25 * least and high > 2.5 * least)


def _query_terms(table: "Table", columns: "dict[str, Column]", header: str) -> None:
    """Doubt terms that are not read, and terms that may be another column's."""
    found = {name: table.find(column) for name, column in columns.items() if name != "amount"}
    for other in table.headers:
        if _BEARING.search(other) and other not in (header, *found.values()):
            remedy = "name it with --column truncation=, limit= or censored=, or --ignore it"
            table.doubt(other, f"{other!r} is not read; {remedy}")
    terms = [repr(found[name]) for name in ("truncation", "limit", "censored") if found[name]]
    owners = [other for other in table.headers if columns["amount"].fits(other)]
    if terms and owners and header not in owners:
        applied = f"{' and '.join(terms)} are applied to {header!r}"
        table.doubt("terms", f"{applied}; if they belong to {owners[0]!r}, --ignore them")


def _refuse_triangle(table: "Table") -> None:
    lags = [header for header in table.headers if _DEVELOPMENT.fullmatch(header.strip())]
    if lags and not table.find(_columns()["claim_id"]):
        raise InputError(
            f"{table.name} has the column {lags[0]!r}, so its rows look like the cells of a triangle, which "
            "`deplife reserve` reads; expected a row for each claim. If it has that, --ignore the column"
        )


def _rows(source: Any, options: ReadOptions, *, net: bool) -> "tuple[str, Batch, bool]":
    """The amounts' header, the rows, and whether their truncation is a deductible."""
    from deplife._files.reading.table import open_table

    columns = _columns()
    with open_table(source, options, expect=list(columns.values())) as table:
        _refuse_triangle(table)
        header = _amount_header(table, columns)
        if table.find(columns["date"]) and table.find(columns["year"]):
            del columns["date" if table.chosen("year") else "year"]
        _query_terms(table, columns, header)
        deducted = net or "deduct" in (table.find(columns["truncation"]) or "").lower()
        if not table.chosen("amount"):
            columns["amount"] = replace(columns["amount"], header=header)
        rows = table.read(list(columns.values()))
        if "year" in rows:
            rows.reject((rows["year"] % 1 != 0) | (rows["year"] < 0), "year", "a year")
        if not net and "truncation" in rows:
            under = (rows["amount"] > 0) & (rows["amount"] < rows["truncation"])
            rows.reject(under, "amount", "at least its deductible; if amounts are net of it, say --net")
        rows = rows.kept()
        table.raise_bad_rows()
        if "claim_id" in rows:
            named = [name for name in rows.text("claim_id").to_pylist() if name]
            if repeats := len(named) - len(set(named)):
                remedy = "if they are payments, sum them by claim; if not, --ignore that column"
                table.doubt(
                    "repeats", f"{repeats:,} rows repeat a claim's number, but count as claims; {remedy}"
                )
    return header, rows, deducted


def read_listing(
    source: Any,
    options: ReadOptions,
    *,
    use: str | None,
    truncation: float | None,
    limit: float | None,
    net: bool,
) -> ClaimListing:
    """With `net`, amounts and limits are payments above the truncation, which is a deductible."""
    if use is not None:
        if options.columns.get("amount", use) != use:
            raise InputError("--use and --column amount= name different columns; give one")
        options = replace(options, columns={**options.columns, "amount": use})
    header, rows, deducted = _rows(source, options, net=net)
    notes: list[str] = []
    rows = rows.where(_usable(rows["amount"], header, None if net else truncation))
    least, most = _terms(rows, "truncation", truncation, 0.0), _terms(rows, "limit", limit, np.inf)
    if net and not least.any():
        raise InputError("--net needs a column of deductibles, or --truncation")
    if from_ground := net and _limits_include_deductibles(rows["amount"], least, most):
        most = most - least
    censored = _censored(rows, most, flag=limit is not None)
    sample = ClaimSample.of(rows["amount"] + net * least, least if least.any() else None, censored)
    if not least.any() and _starts_abruptly(sample.values):
        notes.append(
            f"The claims start abruptly at {sample.values.min():,.6g}. "
            "If smaller ones went unreported, give --truncation."
        )
    by_year, shares = _by_year(rows, notes)
    low, high = least.min(), least.max()
    assumptions: dict[str, object] = {
        "Amounts": f"{header}{', with the deductible added back' * net}",
        "Truncation": "none" if not high else f"{low:,.15g}" + f" to {high:,.15g}" * bool(high > low),
        "Censored": f"{censored.sum():,} claims" + ", at limits that include the deductible" * from_ground,
        "Estimates": "maximum likelihood",
    }
    if np.isinf(most).all() and censored.any() and (rows["amount"][censored] == rows["amount"].max()).all():
        most = np.full(len(rows), rows["amount"].max())
    # Claims that were capped at the deductible plus the limit show a limit that is on the payment already.
    on_top = censored.any() and np.allclose(rows["amount"][censored], (least + most)[censored], 1e-9, 0)
    if deducted and not net and not on_top:
        most = np.where(most > least, most - least, most)
    return ClaimListing(header, sample, by_year, shares, assumptions, notes, np.c_[deducted * least, most])


def _usable(x: Floats, header: str, truncation: float | None) -> Any:
    usable = (x > 0) & (x >= (truncation or 0))
    if not usable.any():
        raise InputError(f"no amount in {header!r} is above {truncation or 0:g}")
    if not usable.all():
        which = f"under the truncation of {truncation:g}" if truncation else "nil or negative"
        warn(
            f"{np.sum(~usable):,} of the amounts in {header!r} are {which}, "
            "and are left out of size and number"
        )
    return usable


def _limits_include_deductibles(paid: Floats, deductibles: Floats, limits: Floats) -> bool:
    """Whether payments stop at the limit less the deductible: some reach that, and none passes it."""
    reached = np.isclose(paid + deductibles, limits, rtol=1e-9, atol=0)
    return bool((reached & (deductibles > 0)).any() and (reached | (paid + deductibles < limits)).all())


def _censored(rows: "Batch", limits: Floats, *, flag: bool) -> Any:
    """As marked, if the file marks them; else those at their limit."""
    at_limit = np.isclose(rows["amount"], limits, rtol=1e-9, atol=0)
    if (over := np.sum((rows["amount"] > limits) & ~at_limit)) and (flag or "censored" not in rows):
        warn(f"{over:,} amounts are over their limit, so they were not capped, and are taken as exact")
    return (rows["censored"] == 1) | (at_limit & flag) if "censored" in rows else at_limit
