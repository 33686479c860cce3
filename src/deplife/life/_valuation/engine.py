"""The one way into the compiled valuation: chunks, failures by policy, and the closed-table warning."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.errors import InputError, warn
from deplife._base.interest import YieldCurve
from deplife._base.runtime import core
from deplife.life._valuation.policies import Policies, select, shape_of

Codes: TypeAlias = NDArray[np.uint8]
Kernel: TypeAlias = Callable[[core.life.Model, Policies, int, int], tuple[Floats, Codes]]
"""Takes the model, a chunk of policies, their number, and the position of the first."""

FASTEST, SUM, LOWER_BOUND, UPPER_BOUND = range(4)
FINE, X_OUTSIDE_LAW, Y_OUTSIDE_LAW, IMPOSSIBLE, NO_LIMIT = range(5)
ANCHORS = ("birth", "issue", "valuation")
CLOSURE_TOLERANCE = 1e-4

_CHUNK = 1 << 17
_CLOSURE_SAMPLE = 32
_NO_CURVE = YieldCurve([1], [0])


class Law(Protocol):
    """What the engine asks of a mortality law."""

    def _compile(self) -> core.life.Law: ...
    def _label(self) -> str: ...
    def _ages_expected(self) -> str: ...
    def _closed_at(self) -> float | None: ...
    def _carried_on(self) -> "Law": ...


@lru_cache(maxsize=32)
def _compiled(law: Law) -> core.life.Law:
    return law._compile()


@dataclass(frozen=True)
class Engine:
    """A model as C++ sees it. `thetas` gives each couple's copula parameter from its age gap."""

    laws: tuple[Law, ...]
    survival_copula: core.copulas.Bivariate | None = None
    anchor: str = "valuation"
    multipliers: tuple[tuple[float, float, float, float], ...] = ()
    shock_rate: float = 0.0
    thetas: Callable[[Floats], Floats] | None = None

    @cached_property
    def _model(self) -> core.life.Model:
        laws = [_compiled(law) for law in self.laws]
        return core.life.Model(
            laws, self.multipliers, self.survival_copula, ANCHORS.index(self.anchor), self.shock_rate
        )

    def run(self, kernel: Kernel, policies: Policies, width: int) -> tuple[Floats, Codes]:
        """Results of shape (*policies' shape, width), and each policy's status."""
        shape = shape_of(policies)
        n, flat = math.prod(shape), _flattened(policies, shape)
        results, codes = np.empty((n, width)), np.empty(n, np.uint8)
        for start in range(0, n, _CHUNK):  # back in Python between chunks, for Ctrl-C
            rows = slice(start, min(start + _CHUNK, n))
            chunk = {name: column[rows] if column.ndim else column for name, column in flat.items()}
            chunk["theta"] = np.array(np.nan) if self.thetas is None else self.thetas(_age_gaps(chunk))
            results[rows], codes[rows] = kernel(self._model, chunk, rows.stop - start, start)
        return results.reshape(*shape, width), codes.reshape(shape)

    def checked(self, kernel: Kernel, policies: Policies, width: int) -> Floats:
        results, codes = self.run(kernel, policies, width)
        self.raise_for(codes, policies)
        return results

    def values(
        self, policies: Policies, curve: YieldCurve | None, method: int = FASTEST
    ) -> tuple[Floats, Codes]:
        knots = (curve or _NO_CURVE)._knots()
        values, codes = self.run(
            lambda model, chunk, n, _: core.life.value(model, chunk, n, *knots, method), policies, 1
        )
        return values[..., 0], codes

    def checked_values(self, policies: Policies, curve: YieldCurve | None, method: int = FASTEST) -> Floats:
        values, codes = self.values(policies, curve, method)
        self.raise_for(codes, policies)
        if doubt := self.closure_doubt(policies, curve):
            warn(doubt)
        return values

    def cash_flows(self, policies: Policies) -> Floats:
        """The expected payments in each year from today, with each policy scaled by its `amount`."""
        total = np.zeros(0)

        def add(model: core.life.Model, chunk: Policies, n: int, _: int) -> tuple[Floats, Codes]:
            nonlocal total
            flows, codes = core.life.cash_flows(model, chunk, n)
            total = add_padded(total, flows)
            return np.empty((n, 0)), codes

        self.checked(add, policies, 0)
        return total

    def alive(self, policies: Policies) -> Floats:
        """The chances that both are, that x is, and that y is alive in `t` years, along the last axis."""
        return self.checked(lambda model, chunk, n, _: core.life.survival(model, chunk, n), policies, 3)

    def hazards(self, policies: Policies, *, of_y: bool) -> tuple[Floats, Floats]:
        """The law's hazard today, and the model's factor on it."""
        found = self.checked(lambda model, chunk, n, _: core.life.hazards(model, chunk, n, of_y), policies, 2)
        self.raise_for(np.where(np.isnan(found[..., 1]), IMPOSSIBLE, FINE).astype(np.uint8), policies)
        return found[..., 0], found[..., 1]

    def expectation(self, code: int, law: int) -> tuple[str, str]:
        """For a policy that failed: the column to blame, and what was expected of it."""
        if code in (X_OUTSIDE_LAW, Y_OUTSIDE_LAW):
            return "xy"[code == Y_OUTSIDE_LAW], self.laws[law]._ages_expected()
        if code == IMPOSSIBLE:
            return "x", "ages and deaths that can happen: the model gives this state probability 0"
        return "x", "a value with a limit: under these laws and rates, payments 500 years ahead still count"

    def raise_for(self, codes: Codes, policies: Policies) -> None:
        if not codes.any():
            return
        index = np.unravel_index(np.argmax(codes != 0), codes.shape)
        policy = {name: np.broadcast_to(column, codes.shape).item(index) for name, column in policies.items()}
        code = codes.item(index)
        column, expected = self.expectation(code, policy["law_y" if code == Y_OUTSIDE_LAW else "law_x"])
        named = ["x", "y", "duration", "x_died", "y_died"]
        facts = ", ".join(f"{name}={policy[name]:g}" for name in named if not math.isnan(policy[name]))
        place = f"policy {', '.join(map(str, index))}" if index else "the policy"
        blamed = f"for {column} " if code < IMPOSSIBLE and policy["law_y"] >= 0 else ""
        raise InputError(f"{place} has {facts}; {blamed}expected {expected}")

    def closure_doubt(self, policies: Policies, curve: YieldCurve | None) -> str | None:
        """A warning's text, if carrying a closed table's last rate on would move a value by over 1e-4.

        Only the oldest lives whose contracts reach the table's end are tried: they move most.
        """
        closed = [law for law in self.laws if law._closed_at() is not None]
        if not closed:
            return None
        shape = shape_of(policies)
        flat = _flattened(policies, shape)
        end = min(law._closed_at() or 0 for law in closed)
        exposed = []
        for life in "xy":
            reaches = (flat[life] + flat["deferral"] + flat["term"] > end) & np.isnan(flat[f"{life}_died"])
            age = np.where(reaches, flat[life] + np.maximum(flat["duration"], flat["deferral"]), -1.0)
            age = np.broadcast_to(age, math.prod(shape))
            oldest = (
                np.argpartition(age, -_CLOSURE_SAMPLE)[-_CLOSURE_SAMPLE:]
                if age.size > _CLOSURE_SAMPLE
                else np.arange(age.size)
            )
            exposed.append(oldest[age[oldest] >= 0])
        rows = np.union1d(*exposed)
        if not rows.size:
            return None
        sample = select(flat, rows)
        values, _ = self.values(sample, curve)
        carried_on, _ = replace(self, laws=tuple(law._carried_on() for law in self.laws)).values(
            sample, curve
        )
        moved = np.abs(carried_on - values) > CLOSURE_TOLERANCE * np.maximum(values, carried_on)
        if not moved.any():
            return None
        tables = " and ".join(dict.fromkeys(f"{law._label()} at age {law._closed_at():g}" for law in closed))
        return (
            f"a last year with q = 1 closes {tables}, and that moves some values by over 0.01%, "
            "against carrying the last rate on; extend the table to the age where q is 1"
        )


def _age_gaps(policies: Policies) -> Floats:
    """The model's x less its y. A book may list them the other way round, as with a wife first."""
    gaps = np.nan_to_num(policies["x"] - policies["y"])
    return np.asarray(np.where(policies["law_x"] > policies["law_y"], -gaps, gaps))


def add_padded(a: Floats, b: Floats) -> Floats:
    size = max(a.size, b.size)
    return np.pad(a, (0, size - a.size)) + np.pad(b, (0, size - b.size))


def _flattened(policies: Policies, shape: tuple[int, ...]) -> Policies:
    def flat(column: NDArray[Any]) -> NDArray[Any]:
        return column.reshape(()) if column.size == 1 else np.broadcast_to(column, shape).reshape(-1)

    return {name: flat(column) for name, column in policies.items()}
