"""Reinsurance treaties, seen from both sides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar

from numpy.typing import ArrayLike

from deplife._base.checks import Progress, Rng, choice, integer, number
from deplife._base.errors import InputError, warn
from deplife._base.value import settle
from deplife.distributions import Curve, Distribution, excess, paid
from deplife.risk._aggregate.lattice import as_loss
from deplife.risk._aggregate.totals import Compound, Total
from deplife.risk._reinsurance.cession import Cession, applied, simulated
from deplife.risk._reinsurance.terms import WHOLE, LayerTerms, Ramp, Stage

if TYPE_CHECKING:
    from deplife.copulas import Copula

MAX_REINSTATEMENTS = 100


class NotExactError(InputError):
    """No one lattice gives the distribution, so it must be simulated."""


def each_claim(loss: Distribution, curve: Curve) -> Distribution:
    try:
        return loss._per_claim(lambda claim: paid(claim, curve))
    except InputError as error:
        raise NotExactError(f"{error}; a risk.Programme can simulate them in any order") from None


class Treaty(ABC):
    """A division of losses between an insurer and its reinsurer.

    A loss is one claim or a total. Each side is a distribution in its turn, so treaties chain:
    `second.retained(first.retained(loss))`. `apply` and `simulate` give both sides together.

    >>> first, second = risk.ExcessOfLoss(100), risk.QuotaShare(0.5)
    >>> round(second.retained(first.retained(d.Uniform(0, 200))).mean(), 6)
    37.5
    """

    def ceded(self, loss: object) -> Distribution:
        """What the reinsurer pays, zeros included."""
        return self._side(as_loss(loss), self._ceded)

    def retained(self, loss: object) -> Distribution:
        """What the insurer keeps, before any reinstatement premiums."""
        return self._side(as_loss(loss), self._retained)

    def payments(self, loss: object) -> Distribution:
        """What the reinsurer pays, given that it pays something."""
        return excess(self.ceded(loss), 0.0)

    def pure_premium(self, total: object) -> float:
        """The premium that, with the reinstatement premiums it brings, equals the recovery on average."""
        return self.ceded(total).mean()

    def apply(
        self, claims: ArrayLike, *, years: ArrayLike | None = None, alae: ArrayLike | None = None
    ) -> Cession:
        """Real `claims`, each with its expenses `alae`, recovered in the order given.

        `years` holds each claim's year, label or date; dates set the order too. Without it, all are one
        year. A year without claims, between the first and the last, has a row of zeros.
        """
        self._warn_if_unpriced()
        return applied(self._stages, claims, years, alae)

    def simulate(
        self,
        total: object,
        years: int = 100_000,
        *,
        alae: object = None,
        copula: "Copula | None" = None,
        rng: Rng = None,
        progress: Progress | None = None,
    ) -> Cession:
        """So many years of a `Compound`, claim by claim. The same `rng` gives any treaty the same claims.

        `alae` is the distribution of a claim's expenses, and `copula` joins the loss to them.
        """
        self._warn_if_unpriced()
        return simulated(self._stages, total, years, alae, copula, rng, progress)

    @property
    @abstractmethod
    def _ceded(self) -> Curve:
        """The recovery in a year of one claim."""

    @property
    def _retained(self) -> Curve:
        return self._ceded.remainder()

    @property
    @abstractmethod
    def _stages(self) -> list[Stage]: ...

    @property
    def _layers(self) -> "tuple[Treaty, ...]":
        """The single treaties that make this one up."""
        return (self,)

    @property
    def _on_each_claim(self) -> bool:
        return any(stage.on_each_claim for stage in self._stages)

    @abstractmethod
    def _in_words(self) -> str: ...

    def _side(self, loss: Distribution, curve: Curve) -> Distribution:
        on_total = any(stage.on_total for stage in self._stages)
        if not on_total and (self._on_each_claim or isinstance(loss, Total)):
            return each_claim(loss, curve)
        if self._on_each_claim and loss._holds_total:
            raise NotExactError(
                f"this side of {self._in_words()} depends on each claim and on the year's total together, "
                "so it has no exact distribution; use simulate(total)"
            )
        return paid(loss, curve)

    def _warn_if_unpriced(self) -> None:
        for layer in self._layers:
            if isinstance(layer, ExcessOfLoss) and layer.premium is None and any(layer.reinstatements or ()):
                warn(f"the layer {layer._name} has no premium, so its paid reinstatements cost nothing")


@dataclass(frozen=True, init=False, repr=False)
class QuotaShare(Treaty):
    """The insurer keeps the share `retained` of every loss, and cedes the rest.

    >>> risk.QuotaShare(0.75).ceded(d.Discrete([100, 300])).mean()
    50.0
    """

    retained_share: float

    def __init__(self, retained: float) -> None:
        settle(self, retained_share=number("retained", retained, minimum=0, maximum=1))

    def __repr__(self) -> str:
        return f"QuotaShare(retained={self.retained_share!r})"

    @property
    def _ceded(self) -> Curve:
        return Curve.line(1 - self.retained_share)

    @property
    def _retained(self) -> Curve:
        return Curve.line(self.retained_share)

    @property
    def _stages(self) -> list[Stage]:
        terms = LayerTerms("quota share", WHOLE._replace(slope=1 - self.retained_share))
        return [Stage((terms,), on_each_claim=False, includes_expenses=True)]

    def _in_words(self) -> str:
        return f"quota share, {100 * self.retained_share:g}% retained"


@dataclass(frozen=True, repr=False)
class Layer(Treaty):
    _kind: ClassVar[str]
    retention: float
    limit: float = math.inf
    _: KW_ONLY
    share: float = 1.0
    alae: str = "pro_rata"

    def __post_init__(self) -> None:
        settle(
            self,
            retention=number("retention", self.retention, minimum=0),
            limit=number("limit", self.limit, above=0, allow_infinity=True),
            share=number("share", self.share, above=0, maximum=1),
            alae=choice("alae", self.alae, ("pro_rata", "included")),
        )

    def __repr__(self) -> str:
        values = [(field, getattr(self, field.name)) for field in fields(self)]
        shown = [f"{x.name}={v!r}" for x, v in values if not x.kw_only or v != x.default]
        return f"{type(self).__name__}({', '.join(shown)})"

    @property
    def _name(self) -> str:
        return f"{'unlimited' if math.isinf(self.limit) else f'{self.limit:,.15g}'} xs {self.retention:,.15g}"

    def _shared(self, curve: Curve) -> Curve:
        return curve if self.share == 1 else curve.then(Curve.line(self.share))

    @property
    def _ceded(self) -> Curve:
        return self._shared(Curve.layer(self.retention, self.limit))

    def _in_words(self) -> str:
        share = "" if self.share == 1 else f"{100 * self.share:g}% of "
        limit = "all" if math.isinf(self.limit) else f"{self.limit:,.15g}"
        expenses = ", expenses included" * (self.alae == "included")
        return f"{self._kind}, {share}{limit} above {self.retention:,.15g}{expenses}"


@dataclass(frozen=True, repr=False, kw_only=True)
class ExcessOfLoss(Layer):
    """The reinsurer pays what each claim exceeds `retention` by, up to `limit` a claim.

    Of the year's sum of those, it pays the `share` of what exceeds `aggregate_deductible`, up to
    `aggregate_limit`. `reinstatements` lists the rate of `premium` that each costs, pro rata to the
    limit used: [] allows none, and None any number for free. Expenses (`alae`) are paid "pro_rata" to the
    recovery, outside the limits, or are "included" in the claim.

    >>> total = risk.Compound(d.Poisson(200), d.Lomax(3, 300))
    >>> round(risk.ExcessOfLoss(300).ceded(total).mean())
    7500
    >>> layer = risk.ExcessOfLoss(100, 100, reinstatements=[1])
    >>> round(layer.pure_premium(risk.Compound(d.Poisson(0.5), d.Pareto(1.2, 100))), 2)
    24.98
    """

    _kind = "excess of loss"
    aggregate_deductible: float = 0.0
    aggregate_limit: float = math.inf
    reinstatements: Sequence[float] | None = None
    premium: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(
            self,
            aggregate_deductible=number("aggregate_deductible", self.aggregate_deductible, minimum=0),
            aggregate_limit=number("aggregate_limit", self.aggregate_limit, above=0, allow_infinity=True),
            reinstatements=None if self.reinstatements is None else self._checked_rates(self.reinstatements),
            premium=None if self.premium is None else number("premium", self.premium, minimum=0),
        )

    def _checked_rates(self, rates: Any) -> tuple[float, ...]:
        if isinstance(rates, str) or not isinstance(rates, Iterable):
            raise InputError(
                f"reinstatements is {rates!r:.60}; expected a list with the rate of each, such as [0, 1] "
                "for one free and one at 100% of the premium"
            )
        if math.isinf(self.limit):
            raise InputError("reinstatements are given, but the layer has no limit to reinstate")
        checked = tuple(
            number(f"reinstatements[{k}]", x, minimum=0, maximum=5) for k, x in enumerate(rates, 1)
        )
        integer("the number of reinstatements", len(checked), maximum=MAX_REINSTATEMENTS)
        return checked

    def ceded(self, loss: object) -> Distribution:
        """What the reinsurer pays, zeros included. A loss that is no total is the year's only claim."""
        if not self._has_aggregate_terms:
            return super().ceded(loss)
        return paid(self._in_layer(loss), self._shared(self._over_the_year))

    def payments(self, loss: object) -> Distribution:
        """The payments that are not zero: one of them for a claim, and their total for a total.

        That total has the same distribution as `ceded`, with the count thinned by P(X > retention).
        """
        given = as_loss(loss)
        if isinstance(given, Total) and not self._has_aggregate_terms:
            return Compound(given.count.thinned(given.claim.sf(self.retention)), self._payment(given.claim))
        if given._holds_total:
            return self.ceded(given)
        return super().payments(given) if self._has_aggregate_terms else self._payment(given)

    def pure_premium(self, total: object) -> float:
        """The premium that, with the reinstatement premiums it brings, equals the recovery on average."""
        used = paid(self._in_layer(total), self._over_the_year) if self._has_aggregate_terms else None
        if used is None:
            return super().pure_premium(total)
        return self.share * used.mean() / (1 + self._reinstated(used))

    def _reinstated(self, used: Distribution) -> float:
        """The mean reinstatement premium for each unit of premium, where so much of the layer is `used`."""
        return sum(x.slope * paid(used, Curve.layer(x.low, self.limit)).mean() for x in self._costs(1.0))

    def _payment(self, claim: Distribution) -> Distribution:
        over = excess(claim, self.retention)
        whole = math.isinf(self.limit) and self.share == 1
        return over if whole else paid(over, self._shared(Curve.layer(0.0, self.limit)))

    def _in_layer(self, loss: object) -> Distribution:
        return each_claim(as_loss(loss), Curve.layer(self.retention, self.limit))

    @property
    def _yearly_limit(self) -> float:
        limits = math.inf if self.reinstatements is None else len(self.reinstatements) + 1
        return min(self.aggregate_limit, limits * self.limit)

    @property
    def _has_aggregate_terms(self) -> bool:
        return self.aggregate_deductible > 0 or self._yearly_limit < math.inf

    @property
    def _over_the_year(self) -> Curve:
        return Curve.layer(self.aggregate_deductible, self._yearly_limit)

    @property
    def _ceded(self) -> Curve:
        each = Curve.layer(self.retention, self.limit)
        return self._shared(each.then(self._over_the_year) if self._has_aggregate_terms else each)

    def _costs(self, premium: float) -> tuple[Ramp, ...]:
        rates = enumerate(self.reinstatements or ())
        return tuple(Ramp.layer(k * self.limit, self.limit, premium * c / self.limit) for k, c in rates if c)

    @property
    def _stages(self) -> list[Stage]:
        each = Ramp.layer(self.retention, self.limit, self.share)
        year = (
            Ramp.layer(self.aggregate_deductible, self._yearly_limit) if self._has_aggregate_terms else WHOLE
        )
        terms = LayerTerms(self._name, each, year, self._costs(self.premium or 0.0))
        return [Stage((terms,), on_each_claim=True, includes_expenses=self.alae == "included")]

    def _in_words(self) -> str:
        words = [super()._in_words()]
        if self.aggregate_deductible:
            words.append(f"aggregate deductible {self.aggregate_deductible:,.15g}")
        if self.aggregate_limit < math.inf:
            words.append(f"aggregate limit {self.aggregate_limit:,.15g}")
        if self.reinstatements is not None:
            rates = " and ".join(f"{100 * rate:g}%" for rate in self.reinstatements)
            words.append(f"reinstated at {rates}" if rates else "not reinstated")
        if self.premium is not None:
            words.append(f"premium {self.premium:,.15g}")
        return ", ".join(words)


class StopLoss(Layer):
    """The reinsurer pays its `share` of what the total exceeds `retention` by, up to `limit`.

    >>> risk.StopLoss(100, limit=50).ceded(d.Discrete([80, 120, 400, 90])).mean()
    17.5
    """

    _kind = "stop loss"

    @property
    def _stages(self) -> list[Stage]:
        each, year = WHOLE._replace(slope=self.share), Ramp.layer(self.retention, self.limit)
        terms = LayerTerms(f"stop loss {self._name}", each, year)
        return [Stage((terms,), on_each_claim=False, includes_expenses=self.alae == "included")]
