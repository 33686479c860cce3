"""Simulated losses, and the measures of risk that a sample gives."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError, suggestion, warn
from deplife._base.result import Section, Summarised, amount, cells_of
from deplife._base.value import Value, settle
from deplife._saved import saved
from deplife.distributions._base import aligned, elementwise, levels
from deplife.distributions._discrete import Discrete

if TYPE_CHECKING:
    import pandas as pd

FEWEST_IN_TAIL = 10
_GUESS_FROM_EVERY = 37  # a prime, which the period of a made-up sample seldom shares
_NUMBERING = re.compile(
    r"(?i)(scenario|sim(ulation)?|trial|path|run|draw|year|iter(ation)?|row|index)?"
    r"[ _]?(id|no\.?|number|#)?|unnamed: 0"
)
_SUM = re.compile(r"(?i)total|sum|all|aggregate|combined|gross|portfolio")
_LEVELS_SHOWN = (0.995, 0.99, 0.95, 0.9, 0.75)


def thin_tail(level: float, size: int) -> str:
    """Why `size` draws are too few to measure at `level`; empty if they are enough."""
    if size * (1 - level) >= FEWEST_IN_TAIL - 1e-6:
        return ""
    return (
        f"level is {level:.15g}, which leaves fewer than {FEWEST_IN_TAIL} of the {size:,} draws in the tail; "
        "give more draws"
    )


def warn_if_thin(level: ArrayLike, size: int) -> Floats:
    """The checked levels, after a warning if `size` draws are too few for the highest."""
    checked = levels(level)
    if checked.size and (reason := thin_tail(float(checked.max()), size)):
        warn(reason)
    return checked


def _rank(level: float, size: int) -> int:
    return max(math.ceil(level * size * (1 - 1e-15)) - 1, 0)


def _upper(sample: Floats, count: int) -> Floats:
    """The `count` greatest, among others. To sift a large sample by a guess beats partitioning it."""
    if sample.size >= 1 << 15 and count < sample.size // _GUESS_FROM_EVERY:
        expected = count / _GUESS_FROM_EVERY
        place = -int(expected + 4 * math.sqrt(expected) + 4)
        kept: Floats = sample[sample >= np.partition(sample[::_GUESS_FROM_EVERY], place)[place]]
        if kept.size >= count:
            return kept
    return sample


def _at_ranks(sample: Floats, ranks: list[int]) -> Floats:
    kept = _upper(sample, sample.size - min(ranks, default=0))
    places = [rank - sample.size for rank in ranks]
    return (np.partition(kept, places) if 0 < len(ranks) < 4 else np.sort(kept))[places]


def sample_measures(sample: Floats, level: float) -> tuple[float, float]:
    """A sample's VaR and TVaR."""
    count = sample.size - _rank(level, sample.size)
    tail = np.partition(_upper(sample, count), -count)[-count:]
    excess = (tail - tail[0]).sum() if math.isfinite(tail[0]) else 0.0
    return float(tail[0]), float(tail[0] + excess / (sample.size * (1 - level)))


def text_of(sections: Iterable[Section]) -> str:
    return "\n".join(part if isinstance(part, str) else part.as_text() for part in sections)


def _is_tvar(measure: str) -> bool:
    return checks.choice("measure", measure, ("value_at_risk", "var", "tvar")) == "tvar"


def _columns(losses: Any) -> dict[str, Floats]:
    if hasattr(losses, "column_names"):
        named = [(name, losses[name]) for name in losses.column_names]
    elif isinstance(losses, Mapping) or hasattr(losses, "columns"):
        named = [(name, losses[name]) for name in getattr(losses, "columns", losses)]
    else:
        named = [("loss", losses)]
    first_column = named[0][1] if named else None
    columns = {
        str(name): checks.floats(f"losses[{name!r}]", aligned(f"losses[{name!r}]", column, first_column))
        for name, column in named
    }
    if len(columns) < max(len(named), 1):
        raise InputError(
            f"losses has parts {[name for name, _ in named]}; expected one or more, all distinct"
        )
    first = next(iter(columns))
    for name, column in columns.items():
        if column.ndim != 1 or column.size == 0:
            raise InputError(
                f"losses[{name!r}] has shape {column.shape}; expected a list of one or more draws"
            )
        if column.size != columns[first].size:
            raise InputError(
                f"losses[{name!r}] has {column.size:,} draws, but {first!r} has {columns[first].size:,}; "
                "each row is one scenario, so all parts need as many"
            )
        checks.require(f"losses[{name!r}]", column, np.isfinite(column), "a finite number")
    _warn_unless_losses(columns)
    return columns


def _warn_unless_losses(columns: dict[str, Floats]) -> None:
    """An exported table often has a column that numbers its rows, or that sums the others."""
    starts = {name: column[:100] for name, column in columns.items()}
    for name, start in starts.items() if len(starts) > 1 else ():
        others = [x for other, x in starts.items() if other != name and not _NUMBERING.fullmatch(other)]
        if _NUMBERING.fullmatch(name) and (np.diff(start) == 1).all():
            warn(f"{name!r} numbers the rows, but is added to the total as a loss; leave it out")
        elif len(others) > 1 and _SUM.search(name) and np.allclose(start, sum(others), rtol=1e-3):
            warn(f"{name!r} is the sum of the other parts, so the total counts them twice; leave it out")


class Draws(Summarised, Value):
    """Simulated `losses` by part: a dict of arrays, a table, or one array. Row k is one scenario.

    Measures are of the `total`, and warn when under 10 draws lie in the tail. A sample's mean is always
    finite, so name in `infinite_mean` the parts whose model has none. Draws serve wherever a loss does.
    `a * draws` and `draws / a` scale every part: to another currency, or by -1 from profits to losses.

    >>> draws = d.Draws({"motor": np.arange(1000), "home": np.arange(1000) % 10})
    >>> draws.names, draws.value_at_risk(0.99), draws["motor"].tvar(0.99)
    (('motor', 'home'), 994.0, 994.5)
    """

    names: tuple[str, ...]
    losses: Floats
    """A row for each scenario and a column for each part."""
    _without_mean: frozenset[str]
    _without_variance: frozenset[str]

    __array_priority__ = 1.0  # so that a NumPy number on the left leaves the product to us

    def __init__(self, losses: Any, *, infinite_mean: Collection[str] = ()) -> None:
        if isinstance(losses, Draws):
            raise InputError("losses is a Draws already; to join it with others, give it a name in a dict")
        columns = _columns(losses)
        named = [infinite_mean] if isinstance(infinite_mean, str) else infinite_mean
        unbounded = {checks.choice("infinite_mean", name, columns) for name in named}
        inner = {str(k): v for k, v in losses.items() if isinstance(v, Draws)} if type(losses) is dict else {}
        unbounded.update(name for name, part in inner.items() if part._without_mean)
        wild = [name for name, part in inner.items() if part._without_variance]
        self.__setstate__(
            Draws._of(columns, np.array(list(columns.values())).T, unbounded, wild).__getstate__()
        )

    @classmethod
    def _of(
        cls,
        names: Iterable[str],
        losses: Floats,
        infinite_mean: Iterable[str] = (),
        infinite_variance: Iterable[str] = (),
    ) -> Self:
        """A simulation's own array, with a column for each name, neither checked nor copied."""
        draws, unbounded = cls.__new__(cls), frozenset(infinite_mean)
        wild = unbounded.union(infinite_variance)
        settle(draws, names=tuple(names), losses=losses, _without_mean=unbounded, _without_variance=wild)
        return draws

    def __getstate__(self) -> dict[str, object]:
        return {name: vars(self)[name] for name in ("names", "losses", "_without_mean", "_without_variance")}

    def _contents(self) -> tuple[Any, ...]:
        return tuple(self.__getstate__().values())

    def __repr__(self) -> str:
        return f"<Draws of {', '.join(self.names)}: {len(self):,} scenarios, mean {amount(self.mean())}>"

    def __len__(self) -> int:
        return len(self.losses)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.total, dtype=dtype, copy=bool(copy) or None)

    def __getitem__(self, name: str | list[str]) -> "Draws":
        """One part, or several together."""
        chosen = list(dict.fromkeys(name)) if isinstance(name, list) and name else [name]
        for part in chosen:
            if not isinstance(part, str) or part not in self.names:
                raise UnknownPart(f"there is no part {part!r}; {suggestion(part, self.names)}")
        places = [self.names.index(part) for part in chosen]
        names = [self.names[place] for place in places]
        losses = self.losses[:, places[0], None] if len(places) == 1 else self.losses[:, places]
        kept = frozenset(names)
        return Draws._of(names, losses, self._without_mean & kept, self._without_variance & kept)

    def __mul__(self, factor: float) -> "Draws":
        return self._scaled(checks.number("the factor", factor))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Draws":
        if checks.number("the divisor", divisor) == 0:
            raise InputError("the divisor is 0; expected any other number")
        return self._scaled(checks.number("1 / the divisor", 1 / float(divisor)))

    def _scaled(self, factor: float) -> "Draws":
        if factor <= 0 and self._without_mean:
            raise InputError(
                f"the factor is {factor:g}; expected one above 0, "
                f"as {min(self._without_mean)!r} has an infinite mean"
            )
        with np.errstate(over="raise"):
            try:
                losses = factor * self.losses
            except FloatingPointError:
                raise InputError(f"the factor is {factor:g}, which makes some draws overflow") from None
        return Draws._of(self.names, losses, self._without_mean, self._without_variance if factor else ())

    @cached_property
    def total(self) -> Floats:
        """The sum over the parts in each scenario."""
        with np.errstate(over="ignore"):
            total: Floats = self.losses[:, 0] if len(self.names) == 1 else self.losses.sum(axis=1)
        total.setflags(write=False)
        return total

    def mean(self) -> float:
        """The average total; infinite if a part has no mean, whatever the draws average."""
        return math.inf if self._without_mean else float(self.total.mean())

    def std(self) -> float:
        """The standard deviation of the total; infinite if a part has no variance."""
        return math.inf if self._without_variance else float(self.total.std())

    def value_at_risk(self, level: ArrayLike) -> Any:
        """The least total that at least `level` of the draws do not exceed."""
        checked = warn_if_thin(level, len(self))
        if (lowest := checked.min(initial=1)) < 0.5 and lowest * len(self) < 1 - 1e-9:
            warn(f"level is {lowest:.15g}, under the least of the {len(self):,} draws; give more draws")
        return elementwise(lambda q: _at_ranks(self.total, [_rank(p, len(self)) for p in q]), checked)

    def tvar(self, level: ArrayLike) -> Any:
        """The mean of the total's quantiles above `level`."""
        return elementwise(lambda q: [self._measures(p)[1] for p in q], warn_if_thin(level, len(self)))

    def diversification(self, level: float, *, measure: str = "tvar") -> float:
        """The parts' own TVaRs added up, less the total's. For "value_at_risk" it may be negative."""
        is_tvar = _is_tvar(measure)
        return self._benefit(self._level(level, needs_means=is_tvar), is_tvar)

    def allocation(self, level: float, *, measure: str = "tvar") -> dict[str, float]:
        """Each part's mean in the total's tail, or for "value_at_risk" near its quantile. These add up."""
        is_tvar = _is_tvar(measure)
        level = self._level(level, needs_means=is_tvar)
        shares = self._in_tail(level) if is_tvar else self._near_quantile(level)
        return dict(zip(self.names, shares.tolist(), strict=True))

    def std_errors_at(self, level: float) -> dict[str, float]:
        """The Monte Carlo standard errors of the total's `value_at_risk` and `tvar`."""
        return self._errors(self._level(level))

    def to_frame(self, level: float = 0.995) -> "pd.DataFrame":
        """Each part's mean, deviation, own VaR and TVaR, and share of the total's TVaR, if that exists."""
        return self._frame(self._level(level))

    def summary(self, level: float | None = None) -> str:
        """`to_frame` as text; by default at 99.5%, or as high as the draws allow."""
        return text_of(self._sections(None if level is None else self._level(level)))

    def _sections(self, level: float | None = None) -> list[Section]:
        level = level or self._level_shown()
        title = f"{len(self):,} draws; VaR and TVaR at {100 * level:g}%"
        return [title, cells_of(self._frame(level), {"share": ".1%"}), *self._remarks(level)]

    def _level_shown(self) -> float:
        return next((level for level in _LEVELS_SHOWN if not thin_tail(level, len(self))), 0.5)

    def _remarks(self, level: float) -> list[str]:
        errors = self._errors(level)
        remarks = [f"standard errors: VaR {amount(errors['value_at_risk'])}, TVaR {amount(errors['tvar'])}"]
        if len(self.names) > 1:
            is_tvar = not self._without_mean
            benefit = amount(self._benefit(level, is_tvar))
            remarks.insert(0, f"diversification benefit in {'TVaR' if is_tvar else 'VaR'}: {benefit}")
        return remarks

    def _level(self, level: float, *, needs_means: bool = False) -> float:
        level = checks.number("level", level, above=0, below=1)
        if needs_means and self._without_mean:
            raise InputError(
                f"{min(self._without_mean)!r} has an infinite mean, so there is no TVaR to divide; "
                'use measure="value_at_risk"'
            )
        return float(warn_if_thin(level, len(self)))

    # At a level that has been checked.

    def _measures(self, level: float) -> tuple[float, float]:
        quantile, tvar = sample_measures(self.total, level)
        return quantile, math.inf if self._without_mean else tvar

    def _benefit(self, level: float, is_tvar: bool) -> float:
        return sum(self[name]._measures(level)[is_tvar] for name in self) - self._measures(level)[is_tvar]

    def _in_tail(self, level: float) -> Floats:
        threshold, weight = self._measures(level)[0], len(self) * (1 - level)
        rows = np.flatnonzero(self.total >= threshold)
        tied = self.total[rows] == threshold
        over, at = self.losses[rows[~tied]], self.losses[rows[tied]]
        # Draws that tie at the threshold share the tail's remaining weight.
        return np.asarray((over.sum(axis=0) + (weight - len(over)) * at.mean(axis=0)) / weight)

    def _reach(self, level: float) -> int:
        """Two standard deviations of the quantile's rank."""
        return math.ceil(2 * math.sqrt(len(self) * level * (1 - level)))

    def _around(self, level: float) -> tuple[Floats, int]:
        """The totals a reach below the quantile, at it and a reach above; and the ranks that they span."""
        rank, reach = _rank(level, len(self)), self._reach(level)
        ranks = [max(rank - reach, 0), rank, min(rank + reach, len(self) - 1)]
        return _at_ranks(self.total, ranks), ranks[2] - ranks[0]

    def _near_quantile(self, level: float) -> Floats:
        (low, quantile, high), _ = self._around(level)
        # On an atom, the draws that tie with it are the quantile's own scenarios.
        tied = self.total == quantile
        near = tied if quantile in (low, high) else (self.total >= low) & (self.total <= high)
        means: Floats = self.losses[near].mean(axis=0)
        whole, sizes = means.sum(), np.abs(means)
        if abs(whole) > 0.1 * sizes.sum():
            return np.asarray(means * (quantile / whole))
        # Parts that nearly cancel cannot be scaled by their sum.
        return np.asarray(
            means + (quantile - whole) * (sizes / sizes.sum() if sizes.any() else 1 / sizes.size)
        )

    def _errors(self, level: float) -> dict[str, float]:
        (low, quantile, high), spanned = self._around(level)
        spread, tail = math.sqrt(len(self) * level * (1 - level)), math.inf
        if not self._without_variance:
            tail = np.maximum(self.total - quantile, 0).std() / math.sqrt(len(self)) / (1 - level)
        known = spanned and math.isfinite(high)
        return {
            "value_at_risk": float((high - low) * spread / spanned) if known else math.inf,
            "tvar": float(tail),
        }

    def _frame(self, level: float) -> "pd.DataFrame":
        import pandas as pd

        parts = [self[name] for name in self] if len(self.names) > 1 else []
        frame = pd.DataFrame(
            [(part.mean(), part.std(), *part._measures(level)) for part in (*parts, self)],
            index=pd.Index([*self.names, "total"] if parts else self.names, name="part"),
            columns=["mean", "std", "value_at_risk", "tvar"],
        )
        if self._without_mean:
            return frame
        whole = frame["tvar"].iloc[-1]
        frame["allocation"] = [*(self._in_tail(level) if parts else ()), whole]
        return frame.assign(share=frame["allocation"] / whole if whole else 0.0)

    @cached_property
    def _distribution(self) -> "Sampled":
        finite = 1 if self._without_mean else 2 if self._without_variance else None
        return Sampled(np.minimum(self.total, np.finfo(float).max), None, len(self), finite)


class UnknownPart(InputError, KeyError):
    __str__ = InputError.__str__


@saved
class Sampled(Discrete):
    """`size` draws as a distribution. The model behind them has no moments from `lacks_order` up."""

    _fields = ("values", "probabilities", "size", "lacks_order")
    size: int
    lacks_order: int | None

    def __init__(
        self, values: ArrayLike, probabilities: ArrayLike | None, size: int, lacks_order: int | None
    ) -> None:
        self._freeze(*Discrete(values, probabilities)._arguments, size, lacks_order)

    @classmethod
    def of(cls, values: ArrayLike) -> "Sampled":
        return cls(values, None, np.size(values), None)

    def value_at_risk(self, level: ArrayLike) -> Any:
        return super().value_at_risk(warn_if_thin(level, self.size))

    def tvar(self, level: ArrayLike) -> Any:
        return super().tvar(warn_if_thin(level, self.size))

    def _revalued(self, values: Floats, *, bounded: bool) -> Discrete:
        return Sampled(values, self.probabilities, self.size, None if bounded else self.lacks_order)

    def _lacks(self, order: int) -> bool:
        return self.lacks_order is not None and order >= self.lacks_order

    def _moment(self, order: int) -> float:
        return math.inf if self._lacks(order) else super()._moment(order)

    def _central(self, order: int) -> float:
        return math.inf if self._lacks(order) else super()._central(order)

    def _stop_loss(self, retentions: Floats) -> Floats:
        return np.full_like(retentions, np.inf) if self._lacks(1) else super()._stop_loss(retentions)

    def _cgf(self, t: Floats) -> Floats:
        return np.where((t > 0) & (self.lacks_order is not None), np.inf, super()._cgf(t))
