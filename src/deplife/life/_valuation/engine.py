"""The one way into the compiled valuation: chunks, failures by policy, and the closed-table warning."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.chunks import chunks
from deplife._base.errors import InputError, warn
from deplife._base.interest import YieldCurve
from deplife._base.runtime import core
from deplife.life._valuation.book_kernel import (
    Codes as Codes,
    Lapses,
    Links,
    Moments,
    Valued,
    Wanted,
    knots_of,
)
from deplife.life._valuation.policies import Policies, select, shape_of

Kernel: TypeAlias = Callable[[core.life.Model, Policies, int, int], tuple[Floats, Codes]]
"""Takes the model, a chunk of policies, their number, and the position of the first."""

FINE, X_OUTSIDE_LAW, Y_OUTSIDE_LAW, IMPOSSIBLE, NO_LIMIT = range(5)
ANCHORS = ("birth", "issue", "valuation")
CLOSURE_TOLERANCE = 1e-4

_CHUNK = 1 << 17
_CLOSURE_SAMPLE = 32


class Law(Hashable, Protocol):
    """What the engine asks of a mortality law."""

    def _compile(self) -> core.life.Law: ...
    def _label(self) -> str: ...
    def _ages_expected(self) -> str: ...
    def _closed_at(self) -> float | None: ...
    def _carried_on(self) -> "Law": ...


@lru_cache(maxsize=256)
def _compiled(law: Law) -> core.life.Law:
    return law._compile()


@lru_cache(maxsize=8)
def _patches(copula: Hashable) -> core.life.Patches:
    """Where the kernel keeps a copula's cdf as it tabulates it."""
    return core.life.Patches()


class Copula(Hashable, Protocol):
    def _bivariate(self) -> core.copulas.Bivariate: ...


@dataclass(frozen=True)
class Engine:
    """A model as C++ sees it. `thetas` gives each couple's copula parameter from its age gap."""

    laws: tuple[Law, ...]
    survival_copula: Copula | None = None
    anchor: str = "valuation"
    multipliers: tuple[tuple[float, float, float, float], ...] = ()
    shock_rate: float = 0.0
    thetas: Callable[[Floats], Floats] | None = None
    links: tuple[Links, ...] = (Links(0), Links(1))

    def with_laws(self, laws: Sequence[Law], links: Sequence[Links]) -> "Engine":
        """The same dependence between other laws, which policies name by their position."""
        return replace(self, laws=tuple(laws), links=tuple(links))

    @cached_property
    def _model(self) -> core.life.Model:
        copula = self.survival_copula
        return core.life.Model(
            [_compiled(law) for law in self.laws],
            self.links[: len(self.laws)],
            self.multipliers,
            None if copula is None else copula._bivariate(),
            None if copula is None else _patches(copula),
            ANCHORS.index(self.anchor),
            self.shock_rate,
        )

    def _with_thetas(self, policies: Policies) -> Policies:
        if self.thetas is None:
            return policies
        # The gap is the model's x less its y. A book may list them the other way round, as with a wife first.
        roles = np.array([links.role for links in self.links])
        gaps = np.nan_to_num(policies["x"] - policies["y"])
        swapped = roles[policies["law_x"]] > roles[policies["law_y"]]
        return policies | {"theta": self.thetas(np.asarray(np.where(swapped, -gaps, gaps)))}

    def value_book(
        self,
        policies: Policies,
        interest: float | YieldCurve,
        wanted: Wanted,
        *,
        indices: Sequence[float | YieldCurve] = (),
        lapses: Lapses = (),
    ) -> Valued:
        """Everything wanted of these policies, in one pass. Columns take the shape that they broadcast to."""
        shape = shape_of(policies)
        flat = self._with_thetas(_flattened(policies, shape))
        curves = knots_of(interest), [knots_of(index) for index in indices]
        codes, columns, stressed, flows, moments = core.life.value(
            self._model, flat, math.prod(shape), *curves, lapses, wanted
        )
        return Valued(
            codes.reshape(shape),
            {name: column.reshape(shape) for name, column in columns.items()},
            stressed,
            flows,
            [Moments(sums.reshape(2, 4, sums.shape[-1])) for sums in moments],
        )

    def simulate(
        self,
        policies: Policies,
        interest: float | YieldCurve,
        trend: tuple[Floats, int],
        seed: int,
        paths: slice,
        *,
        indices: Sequence[float | YieldCurve] = (),
        lapses: Lapses = (),
    ) -> Floats:
        """The policies' value on each path: from the trend alone, and with lifetimes drawn too.

        `trend` is the factors on hazards by role, age today, path and year, and the first of those ages.
        """
        curves = knots_of(interest), [knots_of(index) for index in indices]
        values, codes = core.life.simulate(
            self._model,
            self._with_thetas(policies),
            policies["x"].size,
            *curves,
            lapses,
            *trend,
            seed,
            paths.start,
            paths.stop - paths.start,
        )
        self.raise_for(codes, policies)
        return values

    def checked_columns(
        self, policies: Policies, curve: YieldCurve | None, wanted: Wanted
    ) -> dict[str, Floats]:
        """The columns of `value_book`, or an error for the first policy that has no value."""
        valued = self.value_book(policies, curve or 0.0, wanted)
        self.raise_for(valued.codes, policies)
        if doubt := self.closure_doubt(policies, curve or 0.0):
            warn(doubt)
        return valued.columns

    def checked_values(self, policies: Policies, curve: YieldCurve | None) -> Floats:
        return self.checked_columns(policies, curve, Wanted())["value"]

    def run(self, kernel: Kernel, policies: Policies, width: int) -> tuple[Floats, Codes]:
        """Results of shape (*policies' shape, width), and each policy's status."""
        shape = shape_of(policies)
        n, flat = math.prod(shape), self._with_thetas(_flattened(policies, shape))
        results, codes = np.empty((n, width)), np.empty(n, np.uint8)
        for rows in chunks(n, _CHUNK, least=1024):
            chunk = {name: column[rows] if column.ndim else column for name, column in flat.items()}
            results[rows], codes[rows] = kernel(self._model, chunk, rows.stop - rows.start, rows.start)
        return results.reshape(*shape, width), codes.reshape(shape)

    def checked(self, kernel: Kernel, policies: Policies, width: int) -> Floats:
        results, codes = self.run(kernel, policies, width)
        self.raise_for(codes, policies)
        return results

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

    def closure_doubt(
        self,
        policies: Policies,
        interest: float | YieldCurve | None,
        *,
        indices: Sequence[float | YieldCurve] = (),
        lapses: Lapses = (),
    ) -> str | None:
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
            rated = flat[life] + flat.get(f"age_shift_{life}", 0)
            reaches = (rated + flat["deferral"] + flat["term"] > end) & np.isnan(flat[f"{life}_died"])
            age = np.where(reaches, rated + np.maximum(flat["duration"], flat["deferral"]), -1.0)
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
        # Premiums could cancel the benefits, and the measure is relative.
        sample = select({name: column for name, column in flat.items() if name != "premium"}, rows)
        values, carried_on = (
            np.abs(
                engine.value_book(sample, interest or 0.0, Wanted(), indices=indices, lapses=lapses).columns[
                    "value"
                ]
            )
            for engine in (self, replace(self, laws=tuple(law._carried_on() for law in self.laws)))
        )
        moved = np.abs(carried_on - values) > CLOSURE_TOLERANCE * np.maximum(values, carried_on)
        if not moved.any():
            return None
        tables = " and ".join(dict.fromkeys(f"{law._label()} at age {law._closed_at():g}" for law in closed))
        return (
            f"a last year with q = 1 closes {tables}, and that moves some values by over 0.01%, "
            "against carrying the last rate on; extend the table to the age where q is 1"
        )


def _flattened(policies: Policies, shape: tuple[int, ...]) -> Policies:
    def flat(column: NDArray[Any]) -> NDArray[Any]:
        return column.reshape(()) if column.size == 1 else np.broadcast_to(column, shape).reshape(-1)

    return {name: flat(column) for name, column in policies.items()}
