"""Years of claims, real or simulated, divided between an insurer and its reinsurers."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deplife._base import checks
from deplife._base.checks import Floats, Progress, Rng
from deplife._base.chunks import chunks
from deplife._base.errors import InputError
from deplife._base.result import Section, Summarised, amount, cells_of
from deplife._base.runtime import core
from deplife.distributions import Distribution, Draws, look_up, quantile_table, warn_if_thin
from deplife.risk._aggregate.lattice import as_loss
from deplife.risk._aggregate.totals import MAX_CLAIMS_DRAWN, Total
from deplife.risk._reinsurance.terms import Stage

if TYPE_CHECKING:
    import pandas as pd

    from deplife.copulas import Copula

MAX_CELLS = 500_000_000
MAX_CLAIMS_A_YEAR = 1e7
MAX_YEARS_SPANNED = 10_000_000
_LOSSES, _EXPENSES, _NET, _FIRST_LAYER = range(4)
_YEARS_PER_CALL = 1 << 20
_CLAIMS_PER_CALL = 1 << 19


@dataclass(frozen=True, eq=False, repr=False)
class Cession(Summarised):
    """The joint distribution of what a treaty takes and leaves, as `Draws` with a row for each of `years`.

    `ceded` and `reinstatement_premiums` have a part for each layer, in order. `net` is `gross` less
    `ceded`. As a risk, a cession stands for its `draws`: the net claims plus the reinstatement premiums.

    >>> year = risk.ExcessOfLoss(10, 20).apply([5, 25, 40], years=[2023, 2023, 2024])
    >>> year.ceded.names, year.ceded.total.tolist(), year.net.total.tolist()
    (('20 xs 10',), [15.0, 20.0], [15.0, 20.0])
    """

    gross: Draws
    ceded: Draws
    net: Draws
    reinstatement_premiums: Draws
    years: Sequence[Any]

    def __repr__(self) -> str:
        means = ", ".join(
            f"{side} {amount(getattr(self, side).mean())}" for side in ("gross", "ceded", "net")
        )
        return f"<Cession of {len(self.years):,} years; means: {means}>"

    @cached_property
    def draws(self) -> Draws:
        """What each year costs the insurer: the net claims, and any reinstatement premiums."""
        if not self.reinstatement_premiums.total.any():
            return self.net
        return Draws({"net": self.net, "reinstatement premiums": self.reinstatement_premiums})

    def by_year(self) -> "pd.DataFrame":
        """Each year's gross claims, recovery from each layer, net claims and reinstatement premiums."""
        import pandas as pd

        columns = {name: side.total for name, side in self._sides().items()}
        return pd.DataFrame(columns, index=pd.Index(self.years, name="year"))

    def to_frame(self, level: float = 0.995) -> "pd.DataFrame":
        """The mean, deviation, VaR and TVaR of each column of `by_year`."""
        level = checks.number("level", level, above=0, below=1)
        return self._frame(float(warn_if_thin(level, len(self.years))))

    def _sides(self) -> dict[str, Draws]:
        layers = {name: self.ceded[name] for name in self.ceded}
        premiums = {"reinstatement premiums": self.reinstatement_premiums}
        return {"gross": self.gross, **layers, "net": self.net, **premiums}

    def _frame(self, level: float) -> "pd.DataFrame":
        import pandas as pd

        rows = {name: (x.mean(), x.std(), *x._measures(level)) for name, x in self._sides().items()}
        return pd.DataFrame.from_dict(rows, "index", columns=["mean", "std", "value_at_risk", "tvar"])

    def _sections(self) -> Iterator[Section]:
        if len(self.years) < 100:
            table = self.by_year()
            table.loc["all"] = table.sum()
            yield from ("Claims and recoveries by year", cells_of(table))
        else:
            level = self.gross._level_shown()
            yield f"{len(self.years):,} years; VaR and TVaR at {100 * level:g}%"
            yield cells_of(self._frame(level))


def _layer_names(stages: Sequence[Stage]) -> list[str]:
    seen, names = Counter[str](), []
    for layer in (layer for stage in stages for layer in stage.layers):
        seen[layer.name] += 1
        names.append(layer.name + f" ({seen[layer.name]})" * (seen[layer.name] > 1))
    return names


def _outcome(stages: Sequence[Stage], years: object) -> Floats:
    width = _FIRST_LAYER + 2 * sum(len(stage.layers) for stage in stages)
    return np.empty((checks.integer("years", years, minimum=1, maximum=MAX_CELLS // width), width), order="F")


def _reached(stages: Sequence[Stage], *, by_expenses: bool) -> NDArray[np.bool_]:
    """The columns that grow without bound with a claim's loss, or with its expenses."""
    out, one = _outcome(stages, 1), np.ones(1)
    losses, expenses = (1e100 * one, 1e250 * one) if by_expenses else (1e200 * one, None)
    core.capital.cede_given(stages, np.ones(1, np.uint64), losses, expenses, out)
    return np.asarray(out[0] > (1e120 if by_expenses else 1e188))


def _cession(
    stages: Sequence[Stage], out: Floats, years: Sequence[Any], has_expenses: bool, *models: Distribution
) -> Cession:
    """`models` are the distributions behind the losses and the expenses, whose heavy tails draws hide."""
    if not np.isfinite(out[:, _NET]).all():
        raise InputError("a year's claims add up to more than a number can hold")
    no_mean, no_variance = np.zeros((2, out.shape[1]), dtype=bool)
    for place, model in enumerate(models):
        reached = _reached(stages, by_expenses=place == _EXPENSES)
        reached[_LOSSES] &= place == _LOSSES
        no_mean |= reached & math.isinf(model.mean())
        no_variance |= reached & math.isinf(model.var())

    def part(first: int, names: list[str]) -> Draws:
        columns = slice(first, first + len(names))
        lacking = (
            [x for x, lacks in zip(names, y[columns], strict=True) if lacks] for y in (no_mean, no_variance)
        )
        return Draws._of(names, out[:, columns], *lacking)

    layers = _layer_names(stages)
    return Cession(
        gross=part(_LOSSES, ["loss", "alae"] if has_expenses else ["gross"]),
        ceded=part(_FIRST_LAYER, layers),
        net=part(_NET, ["net"]),
        reinstatement_premiums=part(_FIRST_LAYER + len(layers), layers),
        years=years,
    )


def applied(stages: Sequence[Stage], claims: ArrayLike, years: Any, alae: ArrayLike | None) -> Cession:
    losses = _amounts("claims", claims)
    expenses = None if alae is None else _amounts("alae", alae)
    for name, given in (("alae", alae), ("years", years)):
        if given is not None and np.size(given) != losses.size:
            raise InputError(
                f"{name} has {np.size(given):,} values; expected one for each of {losses.size:,} claims"
            )
        if hasattr(given, "loc") and hasattr(claims, "loc") and not given.index.equals(claims.index):  # type: ignore[union-attr]
            raise InputError(f"{name} and claims have different indices; take them from one table")
    if years is None or not losses.size:
        labels, counts, order = [1], np.array([losses.size]), np.arange(losses.size)
    else:
        labels, counts, order = _by_year(years)
    out = _outcome(stages, len(labels))
    core.capital.cede_given(stages, counts, losses[order], None if expenses is None else expenses[order], out)
    return _cession(stages, out, tuple(labels), expenses is not None)


def _amounts(name: str, value: ArrayLike) -> Floats:
    amounts = np.atleast_1d(checks.floats(name, value))
    if amounts.ndim != 1:
        raise InputError(f"{name} has shape {amounts.shape}; expected one amount for each claim")
    checks.require(name, amounts, np.isfinite(amounts), "a finite amount")
    return amounts


def _by_year(years: Any) -> tuple[list[Any], NDArray[np.intp], NDArray[Any]]:
    """The years' labels, their numbers of claims, and the claims' order: as given, or by date."""
    import pandas as pd

    given = pd.Series(np.ravel(np.asarray(years))).infer_objects()
    checks.require("years", given.to_numpy(), given.notna().to_numpy(), "a year, a date or a label")
    kind = pd.api.types.infer_dtype(given)
    if kind == "string" and given.str.fullmatch(r"\s*\d+\s*").all():
        given, kind = pd.to_numeric(given), "integer"
    if kind.startswith("date") or (kind == "string" and re.match(r"\s*\d+[-/. ]\w+[-/. ]\d+", given[0])):
        dates = pd.to_datetime(given, format="ISO8601", errors="coerce")
        checks.require("years", given.to_numpy(), dates.notna().to_numpy(), "a date such as 2024-12-31")
        numbers, order = dates.dt.year.to_numpy(), dates.argsort(kind="stable").to_numpy()
    elif kind in ("integer", "floating"):
        numbers = given.to_numpy()
        checks.require(
            "years", numbers, (np.abs(numbers) < 1e15) & (numbers == np.round(numbers)), "a whole number"
        )
        order = np.argsort(numbers, kind="stable")
    else:
        codes, labels = pd.factorize(given.astype(str), sort=True)
        return list(labels), np.bincount(codes), np.argsort(codes, kind="stable")
    first, last = int(numbers.min()), int(numbers.max())
    if first > 19000000 or last - first >= MAX_YEARS_SPANNED:
        raise InputError(f"years runs from {first} to {last}; expected years, or dates such as 2024-12-31")
    return list(range(first, last + 1)), np.bincount((numbers - first).astype(np.intp)), order


def checked_total(total: object, name: str = "total", most_claims: float = MAX_CLAIMS_A_YEAR) -> Total:
    """A total whose claims can be drawn one by one."""
    loss = as_loss(total, name)
    if not isinstance(loss, Total):
        raise InputError(
            f"{name} is {loss!r:.80}; expected a risk.Compound, whose claims can be drawn one by one"
        )
    checks.number(f"the mean count of {name}", loss.count.mean(), maximum=most_claims)
    return loss


def _counts(total: Total, years: int, generator: np.random.Generator) -> NDArray[np.uint64]:
    # With few claims a year, drawing their number is most of the work, and a table does it faster.
    if total.count.mean() + total.count.std() < 30:
        return np.rint(look_up(total.count, generator.random(years))).astype(np.uint64)
    return total.count._draw(years, generator).astype(np.uint64)


def drawn_years(
    stages: Sequence[Stage], total: Total, years: int, seed: int, progress: Progress | None = None
) -> tuple[Floats, NDArray[np.uint64]]:
    """The outcome of so many years, and their counts. Year k's claims depend on k and the seed alone."""
    out, counts = _outcome(stages, years), np.empty(years, np.uint64)
    generator, table = np.random.default_rng(seed), quantile_table(total.claim, None)
    for rows in chunks(years, _YEARS_PER_CALL):
        counts[rows] = _counts(total, rows.stop - rows.start, generator)
    least = max(int(32 * _CLAIMS_PER_CALL / (total.count.mean() + 16)), 8)
    for rows in chunks(years, years, progress, least=least):
        core.capital.cede_drawn(stages, counts[rows], table, seed, rows.start, out[rows])
    return out, counts


def simulated(
    stages: Sequence[Stage],
    total: object,
    years: int,
    alae: object,
    copula: "Copula | None",
    rng: Rng,
    progress: Progress | None,
) -> Cession:
    from deplife.copulas import Copula, Independence

    line, years = checked_total(total), checks.integer("years", years, minimum=1, maximum=MAX_CELLS)
    checks.number("the number of claims to draw", years * line.count.mean(), maximum=MAX_CLAIMS_DRAWN)
    if alae is None:
        if copula is not None:
            raise InputError("copula joins each claim to its expenses, so it needs alae, their distribution")
        out, _ = drawn_years(stages, line, years, checks.seed(rng), progress)
        return _cession(stages, out, range(1, years + 1), False, line)
    joint, expenses = Independence() if copula is None else copula, as_loss(alae, "alae")
    if not isinstance(joint, Copula) or joint.dim != 2:
        raise InputError(
            f"copula is {copula!r:.60}; expected one of two dimensions: the loss, then its expenses"
        )
    out, generator = _outcome(stages, years), np.random.default_rng(checks.seed(rng))
    for rows in chunks(years, max(int(_CLAIMS_PER_CALL / (line.count.mean() + 1)), 1), progress):
        counts = _counts(line, rows.stop - rows.start, generator)
        u = joint.sample(int(counts.sum()), rng=generator)
        core.capital.cede_given(
            stages, counts, look_up(line.claim, u[:, 0]), look_up(expenses, u[:, 1]), out[rows]
        )
    return _cession(stages, out, range(1, years + 1), True, line, expenses)
