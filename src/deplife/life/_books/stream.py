"""One table of policies valued from start to end, a batch at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from deplife._base.checks import Floats, Progress
from deplife._base.errors import InputError
from deplife._base.interest import YieldCurve
from deplife._files.arrow import from_numpy
from deplife._files.options import ReadOptions
from deplife._files.reading.problems import MayLose
from deplife._files.reading.table import Source, open_table
from deplife.life._books.basis import Basis
from deplife.life._books.columns import COLUMNS, NET_PREMIUM
from deplife.life._books.rows import Rows, columns_to_read
from deplife.life._books.totals import BookTotals
from deplife.life._valuation import policies as _policies
from deplife.life._valuation.engine import FASTEST, LOWER_BOUND, UPPER_BOUND, Y_OUTSIDE_LAW, Codes, Engine
from deplife.life._valuation.policies import ENDOWMENT, INSURANCE, Policies

LIGHTER_MORTALITY = 0.8


@dataclass(frozen=True)
class Request:
    """What to work out, and on which basis. `interest_shift` is None where no sensitivities are wanted."""

    basis: Basis
    bounds: bool
    cash_flows: bool
    interest_shift: float | None
    options: ReadOptions | None


def value_table(
    source: Source,
    request: Request,
    write: Callable[[dict[str, Any]], None],
    progress: Progress | None = None,
    *,
    may_lose: MayLose = "some",
) -> BookTotals:
    """Hand each batch's results to `write`, and return the totals."""
    totals, valuer = BookTotals(), _BatchValuer(request)
    with open_table(source, request.options, expect=list(COLUMNS.values()), may_lose=may_lose) as table:
        for batch in table.batches(columns_to_read(table, request.basis), progress=progress):
            rows = Rows(batch, request.basis)
            policies, values = valuer.screen(rows)
            if table.failed or not values.size:  # reading goes on, to find the other bad rows
                continue
            kept = batch.kept()
            columns, batch_totals = valuer.complete(policies, values, check_closure=not totals.doubts)
            write(
                {"id": kept.text("id") if "id" in kept else from_numpy(kept.rows).cast("string"), **columns}
            )
            totals.add(batch_totals)
    totals.rejected = table.rows_rejected
    return totals


class _BatchValuer:
    def __init__(self, request: Request) -> None:
        model = request.basis.model
        self._request = request
        self._curve = request.basis.interest if isinstance(request.basis.interest, YieldCurve) else None
        self._engine, self._independent = model._engine(), model.independent()._engine()
        if request.interest_shift is not None:
            self._lighter = model._with_laws(
                *(law.scaled(LIGHTER_MORTALITY) for law in (model.law_x, model.law_y))
            )._engine()

    def screen(self, rows: Rows) -> tuple[Policies, Floats]:
        """The policies that can be valued, with net premiums filled in, and their values."""
        places = np.flatnonzero(rows.good)
        policies = rows.policies if rows.good.all() else _policies.select(rows.policies, places)
        policies = policies | {
            "x": np.broadcast_to(policies["x"], places.shape)
        }  # the one column never shared
        codes = np.zeros(places.size, np.uint8)
        if "premium" in policies:
            policies["premium"], codes = self._premiums(policies)
        values, value_codes = self._values(self._engine, policies, self._curve)
        codes = np.where(codes > 0, codes, value_codes)
        if not codes.any():
            return policies, values
        laws = np.where(codes == Y_OUTSIDE_LAW, policies["law_y"], policies["law_x"])
        for code, law in sorted(set(zip(codes[codes > 0].tolist(), laws[codes > 0].tolist(), strict=True))):
            valid = np.ones(rows.good.size, dtype=bool)
            valid[places[(codes == code) & (laws == law)]] = False
            column, expected = self._engine.expectation(code, law)
            rows.require(column, valid, expected)
        return _policies.select(policies, codes == 0), values[codes == 0]

    def complete(
        self, policies: Policies, values: Floats, *, check_closure: bool
    ) -> tuple[dict[str, Floats], BookTotals]:
        request = self._request
        same = request.basis.model == request.basis.model.independent()
        columns = {
            "value": values,
            "independent": values if same else self._sure(self._independent, policies, self._curve),
        }
        if request.bounds:
            lower, upper = (
                self._sure(self._engine, policies, self._curve, side) for side in (LOWER_BOUND, UPPER_BOUND)
            )
            columns |= {"lower": np.minimum(lower, values), "upper": np.maximum(upper, values)}
        if "premium" in policies:
            columns["premium"] = np.broadcast_to(policies["premium"], values.shape)
        product = np.where(policies["product"] > ENDOWMENT, INSURANCE, policies["product"])
        doubt = self._engine.closure_doubt(policies, self._curve) if check_closure else None
        sums = {name: float(column.sum()) for name, column in columns.items()}
        return columns, BookTotals(
            policies=values.size,
            sums=sums,
            by_product=_grouped(product, columns)
            if product.ndim
            else {
                name: [0.0] * int(product) + [total]
                for name, total in {"policies": values.size, **sums}.items()
            },
            by_age=_grouped(policies["x"] + policies["duration"], columns),
            cash_flows=self._cash_flows(policies) if request.cash_flows else {},
            sensitivities={}
            if request.interest_shift is None
            else self._sensitivities(policies, request.interest_shift),
            doubts=[doubt] if doubt else [],
        )

    def _premiums(self, policies: Policies) -> tuple[Floats, Codes]:
        premium = np.array(np.broadcast_to(policies["premium"], policies["x"].shape))
        codes, net = np.zeros(premium.shape, np.uint8), premium == NET_PREMIUM
        issued = _policies.at_issue(_policies.select(policies, net))
        benefit, codes[net] = self._engine.values(issued, self._curve)
        premium[net] = (
            issued["amount"]
            * benefit
            / self._engine.values(_policies.premium_annuity(issued), self._curve)[0]
        )
        return premium, codes

    def _values(
        self, engine: Engine, policies: Policies, curve: YieldCurve | None, method: int = FASTEST
    ) -> tuple[Floats, Codes]:
        """Benefits less premiums."""
        other_side = {LOWER_BOUND: UPPER_BOUND, UPPER_BOUND: LOWER_BOUND}.get(method, method)
        values, codes = engine.values(policies, curve, method)
        if method != other_side and np.any(policies["amount"] < 0):
            values = np.where(policies["amount"] < 0, engine.values(policies, curve, other_side)[0], values)
        values *= policies["amount"]
        if "premium" in policies:
            paying = np.broadcast_to(policies["premium"] != 0, values.shape)
            payers = _policies.select(policies, paying)
            annuity, premium_codes = engine.values(_policies.premium_annuity(payers), curve, other_side)
            if method != other_side and np.any(payers["premium"] < 0):  # net premiums of a negative amount
                same_side, _ = engine.values(_policies.premium_annuity(payers), curve, method)
                annuity = np.where(payers["premium"] < 0, same_side, annuity)
            values[paying] -= payers["premium"] * annuity
            codes[paying] = np.maximum(codes[paying], premium_codes)
        return values, codes

    def _sure(
        self, engine: Engine, policies: Policies, curve: YieldCurve | None, method: int = FASTEST
    ) -> Floats:
        values, codes = self._values(engine, policies, curve, method)
        if codes.any():
            _, expected = engine.expectation(int(codes.max()), 0)
            raise InputError(f"a policy can be valued, but not for comparison; expected {expected}")
        return values

    def _cash_flows(self, policies: Policies) -> dict[str, list[float]]:
        flows = {
            "benefits": self._engine.cash_flows(policies),
            "independent": self._independent.cash_flows(policies),
        }
        if "premium" in policies:
            flows["premiums"] = self._engine.cash_flows(
                _policies.premium_annuity(policies) | {"amount": policies["premium"]}
            )
        return {name: years.tolist() for name, years in flows.items()}

    def _sensitivities(self, policies: Policies, shift: float) -> dict[str, float]:
        totals = {}
        for change in (shift, -shift):
            curve = self._curve and self._curve.shifted(change)
            rates = policies["interest"] + change
            if np.any(rates <= -1):
                raise InputError(f"an interest shift of {change:g} takes a rate to -100% or below")
            totals[f"interest {100 * change:+g}%"] = self._sure(
                self._engine, policies | {"interest": rates}, curve
            )
        totals[f"mortality {LIGHTER_MORTALITY - 1:+.0%}"] = self._sure(self._lighter, policies, self._curve)
        return {name: float(values.sum()) for name, values in totals.items()}


def _grouped(groups: Any, columns: dict[str, Floats]) -> dict[str, list[float]]:
    codes = groups.astype(np.intp)
    sums = {name: np.bincount(codes, weights=column).tolist() for name, column in columns.items()}
    return {"policies": np.bincount(codes).tolist(), **sums}
