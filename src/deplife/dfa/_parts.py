"""The parts of a model. Each checks its own values, under the names that they have in a file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from deplife._base.checks import integer, number
from deplife._base.errors import InputError, warn
from deplife._base.value import settle
from deplife.risk import Treaty, as_loss

if TYPE_CHECKING:
    from deplife.reserving import ChainLadder

MAX_STATES = 50
MAX_PAYMENTS = 1000
TOLERANCE = 1e-9
_PERIODS_A_YEAR = {"year": 1, "half-year": 2, "quarter": 4, "month": 12}

Schedule: TypeAlias = float | Sequence[float]
"""One value for every year, or a value for each."""


def listed(name: str, value: Any) -> tuple[Any, ...]:
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        raise InputError(f"{name} is {value!r:.60}; expected a list")
    return tuple(value)


def _numbers(name: str, values: object, **limits: Any) -> tuple[float, ...]:
    return tuple(number(f"{name}[{i}]", x, **limits) for i, x in enumerate(listed(name, values), 1))


def schedule(name: str, value: Any, **limits: Any) -> Schedule:
    single = isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0
    return number(name, value, **limits) if single else _numbers(name, value, **limits)


@dataclass(frozen=True)
class Cycle:
    """The underwriting cycle: a Markov chain whose states multiply premiums by their `premium_levels`.

    Row i of `transitions` holds the chances of each next state from state i. Year 1 is in the state
    `start`, counted from 0.

    >>> dfa.Cycle([1.05, 0.95], [[0.7, 0.3], [0.4, 0.6]], start=0).premium_levels
    (1.05, 0.95)
    """

    premium_levels: Sequence[float]
    transitions: Sequence[Sequence[float]]
    start: int

    def __post_init__(self) -> None:
        levels = _numbers("premium_levels", self.premium_levels, minimum=0, maximum=10)
        states = integer("premium_levels' length", len(levels), minimum=1, maximum=MAX_STATES)
        rows = [
            _numbers(f"transitions[{i}]", row, minimum=0, maximum=1)
            for i, row in enumerate(listed("transitions", self.transitions), 1)
        ]
        if [len(row) for row in rows] != [states] * states:
            raise InputError(f"transitions must have {states} rows of {states}, one for each premium level")
        for i, row in enumerate(rows, 1):
            if abs(sum(row) - 1) > TOLERANCE:
                raise InputError(
                    f"transitions[{i}], the row {list(row)}, sums to {sum(row):.12g}; expected 1"
                )
        start = integer("start", self.start, maximum=states - 1)
        settle(self, premium_levels=levels, transitions=tuple(rows), start=start)


@dataclass(frozen=True)
class Market:
    """The market's premium `volume` in year 1, its yearly `growth`, and the insurer's `share` of it.

    `previous_share` is the share before year 1, by default the same as in year 1.

    >>> dfa.Market(volume=1000, share=[0.10, 0.11, 0.12], growth=0.03).share
    (0.1, 0.11, 0.12)
    """

    volume: float
    share: Schedule
    _: KW_ONLY
    growth: float = 0.0
    previous_share: float | None = None
    cycle: Cycle | None = None

    def __post_init__(self) -> None:
        settle(
            self,
            volume=number("volume", self.volume, above=0, maximum=1e30),
            share=schedule("share", self.share, minimum=0, maximum=1),
            growth=number("growth", self.growth, above=-1, below=1),
        )
        if self.previous_share is not None:
            settle(self, previous_share=number("previous_share", self.previous_share, minimum=0, maximum=1))
        if not isinstance(self.cycle, Cycle | None):
            raise InputError(f"cycle is {self.cycle!r:.60}; expected a dfa.Cycle")


@dataclass(frozen=True, kw_only=True)
class Costs:
    """`upfront` is a share of written volume, and `settlement` a share of gross claims.

    A change of share that moves the volume by x costs unit × (share_change × x / unit)².

    >>> dfa.Costs(upfront=0.15, settlement=0.05)
    Costs(upfront=0.15, settlement=0.05, share_change=0.0, unit=None)
    """

    upfront: float = 0.0
    settlement: float = 0.0
    share_change: float = 0.0
    unit: float | None = None

    def __post_init__(self) -> None:
        settle(
            self,
            upfront=number("upfront", self.upfront, minimum=0, below=1),
            settlement=number("settlement", self.settlement, minimum=0, below=1),
            share_change=number("share_change", self.share_change, minimum=0),
        )
        if self.unit is not None:
            settle(self, unit=number("unit", self.unit, above=0))
        elif self.share_change:
            raise InputError(
                "unit is missing; share_change is squared, so it needs the amount it is stated in"
            )


@dataclass(frozen=True)
class Asset:
    """A share `weight` of the invested funds, with the `distribution` of its yearly return.

    >>> dfa.Asset(0.2, d.Normal(0.07, 0.15)).distribution.mean()
    0.07
    """

    weight: Schedule
    distribution: Any

    def __post_init__(self) -> None:
        weight = schedule("weight", self.weight, minimum=0, maximum=1)
        settle(self, weight=weight, distribution=as_loss(self.distribution, "distribution"))


@dataclass(frozen=True)
class Claims:
    """A source of claims, with the `distribution` of its total in year 1.

    Later years scale with the written volume, or else grow at this source's own `growth`.

    >>> storms = risk.Compound(d.Poisson(3), d.Exponential(0.5))
    >>> dfa.Claims(storms, growth=0.02).distribution.mean()
    6.0
    """

    distribution: Any
    _: KW_ONLY
    growth: float | None = None

    def __post_init__(self) -> None:
        settle(self, distribution=as_loss(self.distribution, "distribution"))
        if self.growth is not None:
            settle(self, growth=number("growth", self.growth, above=-1, below=1))


@dataclass(frozen=True)
class Response:
    """Premiums are multiplied by `factor` in a year that starts with equity under `minimum_capital`.

    >>> dfa.Response(minimum_capital=20, factor=0.95)
    Response(minimum_capital=20.0, factor=0.95)
    """

    minimum_capital: float
    factor: float

    def __post_init__(self) -> None:
        minimum = number("minimum_capital", self.minimum_capital)
        settle(self, minimum_capital=minimum, factor=number("factor", self.factor, minimum=0, maximum=10))


@dataclass(frozen=True, kw_only=True)
class Rule:
    """What management does in each year that starts with equity `below` a trigger, `above` one, or both.

    `share` is added to the market share, and `weights`, which sum to 0, to the named assets' weights.
    The steps last, and add up from year to year.

    >>> dfa.Rule(below=15, share=-0.02, weights={"shares": -0.1, "bonds": 0.1}).below
    15.0
    """

    below: float | None = None
    above: float | None = None
    share: float = 0.0
    weights: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.below is None and self.above is None:
            raise InputError("below is missing; a rule needs the equity below or above which it acts")
        if self.above is not None:
            settle(self, above=number("above", self.above))
        if self.below is not None:
            settle(self, below=number("below", self.below, above=self.above))
        if not isinstance(self.weights, Mapping):
            raise InputError(f"weights is {self.weights!r:.60}; expected a step for each asset, by name")
        steps = {k: number(f"weights.{k}", x, minimum=-1, maximum=1) for k, x in self.weights.items()}
        if abs(sum(steps.values())) > TOLERANCE:
            raise InputError(f"weights sum to {sum(steps.values()):.12g}; expected steps that sum to 0")
        settle(self, share=number("share", self.share, minimum=-1, maximum=1), weights=steps)


@dataclass(frozen=True)
class Cover:
    """A treaty `on` one source of claims, by name, or else on what those leave of each year's total.

    It costs `price` plus the share `rate` of that year's premium, paid at the start of the year; with
    neither, its layers' own premiums. Reinstatements are paid at the year's end.

    >>> dfa.Cover(risk.StopLoss(100, limit=50), price=4).price
    4.0
    >>> dfa.Cover(risk.ExcessOfLoss(20, 30, reinstatements=[1], premium=12), on="fire").on
    'fire'
    """

    treaty: Treaty
    _: KW_ONLY
    price: Schedule | None = None
    rate: float | None = None
    on: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.treaty, Treaty):
            raise InputError(f"treaty is {self.treaty!r:.60}; expected one from deplife.risk")
        if not isinstance(self.on, str | None):
            raise InputError(f"on is {self.on!r:.60}; expected the name of a source of claims")
        if self.on is None and self.treaty._on_each_claim:
            raise InputError(
                f"treaty is {self.treaty!r:.60}; expected a quota share or a stop loss, unless `on` names "
                "the source whose claims it covers"
            )
        if self.price is not None:
            settle(self, price=schedule("price", self.price, minimum=0))
        if self.rate is not None:
            settle(self, rate=number("rate", self.rate, minimum=0, maximum=1))
        if self.price is None and self.rate is None and self.on is None:
            raise InputError("price is missing; a cover costs a price a year, a rate of the premium, or both")

    @property
    def _premiums(self) -> list[float | None]:
        """The layers' own, where they stand in for a price."""
        unpriced = self.price is None and self.rate is None
        return [getattr(layer, "premium", None) for layer in self.treaty._layers] if unpriced else []

    def _warn_if_unpriced(self) -> None:
        self.treaty._warn_if_unpriced()
        if None in self._premiums:
            warn(
                f"the cover on {self.on} has no price or rate, and a treaty in it has no premium, so that "
                "treaty is free; give price=0 if that is meant"
            )


@dataclass(frozen=True)
class Reserves:
    """Claims outstanding at the start: their expected `payments` and their run-off `errors`, by year.

    The reserve is invested with equity. At the end of year t it is multiplied by inflation and by a
    lognormal of mean 1, whose deviation is that year's error over the payments then still expected.
    The rise is an underwriting loss. Years past the last error have none.

    >>> dfa.Reserves(payments=[60, 30, 10], errors=[10, 6]).errors
    (10.0, 6.0, 0.0)
    """

    payments: Sequence[float]
    errors: Sequence[float] = ()

    def __post_init__(self) -> None:
        payments = _numbers("payments", self.payments, minimum=-1e30, maximum=1e30)
        integer("payments' length", len(payments), minimum=1, maximum=MAX_PAYMENTS)
        if sum(payments) < 0:
            raise InputError(f"payments sum to {sum(payments):g}; expected what is owed, as positive amounts")
        errors = _numbers("errors", self.errors, minimum=0, maximum=1e30)
        for year, error in enumerate(errors, 1):
            if error and not sum(payments[year - 1 :]):
                raise InputError(
                    f"errors[{year}] is {error:g}, but no payments are expected from that year on"
                )
        settle(self, payments=payments, errors=(errors + (0.0,) * len(payments))[: len(payments)])

    @classmethod
    def from_ladder(cls, ladder: "ChainLadder") -> "Reserves":
        """A chain ladder's cash flows and run-off errors, summed to years.

        >>> paid = reserving.read_triangles(datasets.path("turkish_motor.csv"))["liability"]
        >>> ladder = reserving.chain_ladder(paid)
        >>> round(sum(dfa.Reserves.from_ladder(ladder).payments) / ladder.reserve, 9)
        1.0
        """
        from deplife.reserving import ChainLadder

        if not isinstance(ladder, ChainLadder):
            raise InputError(
                f"ladder is a {type(ladder).__name__}; expected the chain_ladder of one triangle"
            )
        in_a_year = _PERIODS_A_YEAR[ladder.triangle.development_period]
        flows, errors = ladder.cash_flows().sum().to_numpy(), ladder.run_off_errors
        payments = np.bincount(np.arange(flows.size) // in_a_year, flows, minlength=1)
        # A last factor of 1 still has an error, which goes with the last year that has a reserve to carry it.
        outstanding = np.flatnonzero(np.abs(payments) > 1e-9 * np.abs(payments).sum())
        if not outstanding.size:
            return cls([0.0])
        years = np.minimum(np.arange(errors.size) // in_a_year, outstanding[-1])
        return cls(payments[: outstanding[-1] + 1].tolist(), np.sqrt(np.bincount(years, errors**2)).tolist())
