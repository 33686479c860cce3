"""Reinsurance treaties, seen from both sides."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from deplife._base.checks import number
from deplife._base.errors import InputError
from deplife.distributions import Distribution
from deplife.risk._aggregate.lattice import as_loss
from deplife.risk._aggregate.totals import Compound, Total
from deplife.risk._curve import Curve
from deplife.risk._derived import Excess, Payment, Tilted, excess, paid


class Treaty(ABC):
    """A division of losses between an insurer and its reinsurer.

    A loss is one claim or a total. Each side is a distribution in its turn, so treaties chain:
    `second.retained(first.retained(loss))`.

    >>> first, second = risk.ExcessOfLoss(100), risk.QuotaShare(0.5)
    >>> round(second.retained(first.retained(d.Uniform(0, 200))).mean(), 6)
    37.5
    """

    @property
    @abstractmethod
    def _ceded(self) -> Curve: ...

    @property
    def _retained(self) -> Curve:
        return self._ceded.remainder()

    @abstractmethod
    def _in_words(self) -> str: ...

    def ceded(self, loss: object) -> Distribution:
        """What the reinsurer pays, zeros included."""
        return self._side(as_loss(loss), self._ceded)

    def retained(self, loss: object) -> Distribution:
        """What the insurer keeps."""
        return self._side(as_loss(loss), self._retained)

    def payments(self, loss: object) -> Distribution:
        """What the reinsurer pays, given that it pays something."""
        return excess(self.ceded(loss), 0.0)

    def _side(self, loss: Distribution, curve: Curve) -> Distribution:
        return loss._with_claim(paid(loss.claim, curve)) if isinstance(loss, Total) else paid(loss, curve)


@dataclass(frozen=True, init=False, repr=False)
class QuotaShare(Treaty):
    """The insurer keeps the share `retained` of every loss, and cedes the rest.

    >>> risk.QuotaShare(0.75).ceded(d.Discrete([100, 300])).mean()
    50.0
    """

    retained_share: float

    def __init__(self, retained: float) -> None:
        object.__setattr__(self, "retained_share", number("retained", retained, minimum=0, maximum=1))

    def __repr__(self) -> str:
        return f"QuotaShare(retained={self.retained_share!r})"

    @property
    def _ceded(self) -> Curve:
        return Curve.line(1 - self.retained_share)

    @property
    def _retained(self) -> Curve:
        return Curve.line(self.retained_share)

    def _in_words(self) -> str:
        return f"quota share, {100 * self.retained_share:g}% retained"


@dataclass(frozen=True)
class _Layer(Treaty):
    _kind: ClassVar[str]
    retention: float
    limit: float = math.inf

    def __post_init__(self) -> None:
        object.__setattr__(self, "retention", number("retention", self.retention, minimum=0))
        object.__setattr__(self, "limit", number("limit", self.limit, above=0, allow_infinity=True))

    @property
    def _ceded(self) -> Curve:
        return Curve.layer(self.retention, self.limit)

    def _in_words(self) -> str:
        limit = "all" if math.isinf(self.limit) else f"{self.limit:,.15g}"
        return f"{self._kind}, {limit} above {self.retention:,.15g}"


class ExcessOfLoss(_Layer):
    """The reinsurer pays what each claim exceeds `retention` by, up to `limit` a claim.

    >>> total = risk.Compound(d.Poisson(200), d.Lomax(3, 300))
    >>> round(risk.ExcessOfLoss(300).ceded(total).mean())
    7500
    """

    _kind = "excess of loss"

    def payments(self, loss: object) -> Distribution:
        """The payments that are not zero: one of them for a claim, and their total for a total.

        That total has the same distribution as `ceded`, with the count thinned by P(X > retention).
        """
        given = as_loss(loss)
        if isinstance(given, Total):
            return Compound(given.count.thinned(given.claim.sf(self.retention)), self._payment(given.claim))
        self._require_claims(given)
        return self._payment(given)

    def _payment(self, claim: Distribution) -> Distribution:
        over = excess(claim, self.retention)
        return over if math.isinf(self.limit) else paid(over, Curve.layer(0.0, self.limit))

    def _side(self, loss: Distribution, curve: Curve) -> Distribution:
        self._require_claims(loss)
        return super()._side(loss, curve)

    def _require_claims(self, loss: Distribution) -> None:
        while isinstance(loss, Payment | Excess | Tilted):
            loss = loss.loss
            if isinstance(loss, Total):
                raise InputError(
                    "an excess of loss acts on each claim, so it must come before a stop loss on their total"
                )


class StopLoss(_Layer):
    """The reinsurer pays what the total exceeds `retention` by, up to `limit`.

    >>> risk.StopLoss(100, limit=50).ceded(d.Discrete([80, 120, 400, 90])).mean()
    17.5
    """

    _kind = "stop loss"

    def _side(self, loss: Distribution, curve: Curve) -> Distribution:
        return paid(loss, curve)
