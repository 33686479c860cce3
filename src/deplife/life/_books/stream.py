"""One table of policies valued from start to end, a batch at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias

import numpy as np
import pyarrow as pa

from deplife._base.checks import Floats, Progress
from deplife._base.errors import InputError
from deplife._base.lazy import pc
from deplife._files import arrow
from deplife._files.cells.cells import MIXED, as_text
from deplife._files.options import ReadOptions, merged
from deplife._files.reading.table import Batch, Column, Source, Table, open_table
from deplife.life._books.basis import Basis
from deplife.life._books.columns import AMOUNTS, COLUMNS
from deplife.life._books.results.groups import Groups, group_codes
from deplife.life._books.results.projection import AT_BASIS, TOO_MANY
from deplife.life._books.results.totals import BookTotals
from deplife.life._books.rows.amounts import Signs
from deplife.life._books.rows.cells import Doubt
from deplife.life._books.rows.headers import Headers, known_columns
from deplife.life._books.rows.ids import Repeats
from deplife.life._books.rows.policies import Rows
from deplife.life._books.valuer import Job, RejectedRowsError, ValuedBatch, Valuer
from deplife.life._valuation.book_kernel import LEGS, Stress, Valued, Wanted
from deplife.life._valuation.policies import ENDOWMENT, INSURANCE, Policies

LIGHTER_MORTALITY = 0.8
DETAILS = ("same_margins", *LEGS)
RESULTS = ("value", "independent", *DETAILS, "lower", "upper", "premium")
DOUBTED = "doubted/"
"""Before a subject, the name of a partition's figure that counts doubtful rows, and files that have any."""
_TAKEN = {"id", "policies", "lives", "amount", "month", "year", *RESULTS}

Write: TypeAlias = Callable[[dict[str, Any]], None]


class Study(Protocol):
    """Further figures that come from the same pass over the book. It is sent to a cluster's workers."""

    @property
    def bases(self) -> Sequence[Basis]:
        """The other bases on which it reads the rows."""

    @property
    def wanted(self) -> Wanted:
        """What it needs of the main valuation: its stresses, moments and legs count."""

    def fingerprint(self) -> str:
        """Text that differs whenever its figures could."""

    def add_up(self, batch: ValuedBatch, stressed: Floats) -> Mapping[str, Floats]:
        """A batch's figures, which are added over the book. `stressed` has a row for each of its stresses."""


@dataclass(frozen=True)
class Request:
    """What to work out, and on which basis.

    Attributes:
        periods: The cash flows a year: 0, 1 or 12.
        interest_shift: None where no sensitivities are wanted.
        details: Whether the totals have the legs; `detailed_rows` says whether each policy's are given too.
    """

    basis: Basis
    options: ReadOptions
    independent: bool = True
    bounds: bool = False
    periods: int = 0
    interest_shift: float | None = None
    by: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    details: bool = False
    detailed_rows: bool = False
    studies: tuple[Study, ...] = ()

    @classmethod
    def of_study(cls, study: Study, basis: Basis, options: ReadOptions | None) -> "Request":
        """Only the study's figures, and each policy's value."""
        return cls(basis, merged(basis.options, options), independent=False, studies=(study,))

    def no_totals(self) -> BookTotals:
        by = [f"book_{name}" if name in _TAKEN else name for name in self.by]
        return BookTotals(groups=Groups(by, self.periods))


def value_table(
    source: Source,
    request: Request,
    write: Write | None,
    progress: Progress | None = None,
    *,
    partition: str | None = None,
    constants: Mapping[str, str] | None = None,
) -> BookTotals:
    """Hand each batch's results to `write`, and return the totals. Their ledger has not been told."""
    bases = [request.basis, *(basis for study in request.studies for basis in study.bases)]
    with open_table(
        source,
        request.options,
        expect=known_columns(bases),
        may_lose="some" if partition is None else "all",
        others="queried",
        constants=constants,
        tell=False,
    ) as table:
        stream = _Stream(table, Headers(table, bases, request.options), request, write, partition)
        signs = Signs(table)
        for batch in table.batches(stream.columns, progress=progress):
            signs.see(batch)
            stream.take(batch)
        stream.finish()
        if partition is None:  # one part of a book may well hold only what is ceded
            signs.finish()
    totals = stream.totals
    totals.rejected, totals.ledger = table.rows_rejected, table.ledger
    totals.amounts["rejected"] = float(sum(table.rejected_sums.get(name, 0.0) for name in AMOUNTS))
    return totals


class _Stream:
    def __init__(
        self, table: Table, headers: Headers, request: Request, write: Write | None, partition: str | None
    ) -> None:
        self._table, self._request, self._write, self._partition = table, request, write, partition
        self._valuer, self._repeats, self.totals = Valuer(request.basis), Repeats(), request.no_totals()
        by = {f"by {name}": headers.extra("--by", name) for name in request.by}
        kept = {name: headers.extra("--keep", name) for name in request.keep}
        self.columns = [
            *headers.columns(),
            *(
                Column(name, "label", blank=True, words={"none": 0}, header=header)
                for name, header in by.items()
            ),
            *(Column(f"kept {name}", "raw", blank=True, header=header) for name, header in kept.items()),
        ]
        numbers = {
            h: n for n, h in headers.found.items() if COLUMNS[n].kind == "number" and not COLUMNS[n].words
        }
        marital = headers.found.get("proportion_married")
        if (
            marital
            and kept
            and any(cell[0].isalpha() for cell in table.first_cells(marital).get(marital, []))
        ):
            del numbers[marital]  # "Married" is kept as it is written, and not as 1
        self._doubts: dict[str, Doubt] = {}
        self._kept_types: dict[str, pa.DataType] = {}
        self._kept_numbers = {name: numbers[header] for name, header in kept.items() if header in numbers}

    def take(self, batch: Batch) -> None:
        while len(batch):
            rows = Rows(batch, self._request.basis, self._request.options.date_order)
            try:
                self._value(self._valuer.prepare(rows))
            except RejectedRowsError:
                batch = batch.kept()
            else:
                for subject, doubt in rows.doubts.items():
                    doubt.add_to(self._doubts, subject)
                self._repeats.see(rows)
                return

    def finish(self) -> None:
        for subject, own in self._doubts.items():
            self._table.doubt(subject, str(own))
            if self._partition is not None:
                self.totals.figures[DOUBTED + subject] = np.array([own.rows, 1.0])
        self.totals.repeated_ids, doubt = self._repeats.found()
        if doubt:
            self._table.doubt("copies", doubt)

    def _wanted(self) -> Wanted:
        request = self._request
        asked = [study.wanted for study in request.studies]
        sensitive = request.interest_shift is not None
        return Wanted(
            independent=request.independent,
            same_margins=request.details,
            legs=request.details or any(own.legs for own in asked),
            bounds=request.bounds,
            periods=request.periods,
            moments=bool(request.periods) or sensitive or any(own.moments for own in asked),
            stresses=[*(s for own in asked for s in own.stresses), *[Stress(LIGHTER_MORTALITY)] * sensitive],
        )

    def _value(self, job: Job) -> None:
        request, wanted, batch = self._request, self._wanted(), job.rows.batch
        if self._table.failed:  # only the other bad rows are still of use
            job.value(Wanted())
            return
        group, keys = group_codes([batch.labels(f"by {name}") for name in request.by], request.periods)
        classes, rates = (wanted.moments and job.own_rates()) or (np.array(0, np.int32), [])
        valued = job.value(wanted._replace(moments=bool(rates)), group=group, rate_class=classes)
        if "premium" in job.policies:
            job = replace(job, policies=job.policies | {"premium": valued.columns["premium"]})
        done = ValuedBatch(
            job, valued.columns, dict(zip(rates, valued.moments, strict=False)), self._partition
        )
        columns = self._results(job.policies, valued)
        totals = _totals(job, columns)
        self._study(done, valued.stressed, totals)
        if not self.totals.doubts and (doubt := job.closure_doubt()):
            totals.doubts.append(doubt)
        self.totals.add(totals)
        if request.by or request.periods:
            self.totals.groups.add(
                keys, _by_group(group, len(keys), job.policies, columns), valued.cash_flows
            )
        if self._write is not None:
            shown = {name: x for name, x in columns.items() if request.detailed_rows or name not in DETAILS}
            self._write({"id": self._ids(batch), **self._kept(batch), **shown})

    def _results(self, policies: Policies, valued: Valued) -> dict[str, Floats]:
        """The output columns. Premiums count as negative, so that the legs add up to the value."""
        left = {
            *(() if self._request.details else DETAILS),
            *(() if "premium" in policies else ("premiums", "premium")),
        }
        columns = {name: valued.columns[name] for name in RESULTS if name in valued.columns.keys() - left}
        if "premiums" in columns:
            columns["premiums"] = 0.0 - columns["premiums"]
        if "premium" in columns and "count" in policies:
            columns["premium"] = columns["premium"] * policies["count"]
        return columns

    def _study(self, batch: ValuedBatch, stressed: Floats, totals: BookTotals) -> None:
        request, first = self._request, 0
        for study in request.studies:
            last = first + len(study.wanted.stresses)
            totals.figures |= study.add_up(batch, stressed[first:last])
            first = last
        if (shift := request.interest_shift) is not None:
            for change in (shift, -shift):
                totals.sensitivities[f"interest {100 * change:+g}%"] = batch.shifted(
                    request.basis.interest, change
                )
            totals.sensitivities[f"mortality {LIGHTER_MORTALITY - 1:+.0%}"] = float(stressed[-1].sum())
        if request.periods:
            named = {
                AT_BASIS if own is None else repr(own): moments.sums for own, moments in batch.moments.items()
            }
            totals.figures |= {f"moments/{name}": x for name, x in (named or {TOO_MANY: np.zeros(1)}).items()}

    def _ids(self, batch: Batch) -> pa.Array:
        """Without ids, row numbers, which a partition tells apart by its name."""
        if "id" in batch:
            return batch.text("id")
        numbers = arrow.from_numpy(batch.rows)
        if self._partition is None:
            return numbers
        return pc.binary_join_element_wise(
            arrow.string(self._partition), numbers.cast("string"), arrow.string(":")
        )

    def _kept(self, batch: Batch) -> dict[str, pa.Array]:
        columns = {}
        for name in self._request.keep:
            cells, number = batch.text(f"kept {name}"), self._kept_numbers.get(name)
            cells = as_text(cells) if cells.type == MIXED else cells
            if number and cells.type == pa.string() and not self._table.units(number):
                cells = arrow.from_numpy(batch[number], ~np.isnan(batch[number]))
            kind = self._kept_types.setdefault(name, cells.type)
            if cells.type != kind and kind != pa.string():
                raise InputError(
                    f"the kept column {name!r} starts with numbers and goes on with text; make it all text"
                )
            columns[f"book_{name}" if name in ("id", *RESULTS) else name] = (
                cells if cells.type == kind else as_text(cells)
            )
        return columns


def _totals(job: Job, columns: Mapping[str, Floats]) -> BookTotals:
    policies, size = job.policies, len(job.rows.batch)
    sums = {name: float(column.sum()) for name, column in columns.items()}
    compared = {name: column for name, column in columns.items() if name not in DETAILS}
    like_for_like = {name: column for name, column in columns.items() if name == "same_margins"}
    product = np.where(policies["product"] > ENDOWMENT, INSURANCE, policies["product"])
    if product.ndim:
        by_product = _binned(product, compared)
    else:
        by_product = {name: [0.0] * int(product) + [sums.get(name, size)] for name in ("policies", *compared)}
    amount = np.broadcast_to(policies["amount"], size)
    own_dates = job.rows.today[~np.isnat(job.rows.today)] if "valuation_date" in job.rows else np.zeros(0)
    return BookTotals(
        policies=size,
        sums=sums,
        by_product=by_product,
        by_age=_binned(policies["x"] + policies["duration"], compared | like_for_like),
        amounts={
            "valued": float(amount.sum()),
            "counted": float((amount * policies["count"]).sum() if "count" in policies else amount.sum()),
        },
        figures=_mortality_used(job),
        dates=[str(own_dates.min()), str(own_dates.max())] if own_dates.size else [],
    )


def _mortality_used(job: Job) -> dict[str, Floats]:
    """For the report: the lives on each set, and the number and the sum of each kind of rating."""
    policies, size = job.rows.policies, len(job.rows.batch)
    sets, used = len(job.valuer.basis.mortality) + 1, dict[str, Floats]()
    for life in "xy":
        law = np.broadcast_to(policies[f"law_{life}"], size)
        if sets > 1:
            used["used/sets"] = (
                used.get("used/sets", 0.0) + np.bincount(law // 2 + 1, minlength=sets + 1)[1:] * 1.0
            )
        for kind, plain in (("multiplier", 1), ("age_shift", 0)):
            if (rating := policies.get(f"{kind}_{life}")) is not None:
                rated = (rating != plain) & (law >= 0)
                used[f"used/{kind}"] = used.get(f"used/{kind}", 0.0) + np.array(
                    [rated.sum(), (rating * rated).sum()]
                )
    return used


def _binned(bins: Any, columns: Mapping[str, Floats]) -> dict[str, list[float]]:
    codes = bins.astype(np.intp)
    sums = {name: np.bincount(codes, weights=column).tolist() for name, column in columns.items()}
    return {"policies": np.bincount(codes).tolist(), **sums}


def _by_group(group: Any, size: int, policies: Policies, columns: Mapping[str, Floats]) -> dict[str, Floats]:
    count, codes = policies.get("count", np.array(1.0)), group.astype(np.intp)
    summed = {"policies": np.array(1.0), "lives": count, "amount": count * policies["amount"], **columns}
    if not codes.ndim:
        return {
            name: np.broadcast_to(x, policies["x"].shape).sum(keepdims=True) for name, x in summed.items()
        }
    rows: Any = np.bincount(codes, minlength=size)
    return {
        name: np.asarray(np.bincount(codes, x, size) if np.ndim(x) else rows * x, float)
        for name, x in summed.items()
    }
