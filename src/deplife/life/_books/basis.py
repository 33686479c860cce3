"""A valuation basis: the model, the interest, and what all policies of a book share."""

import datetime
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

from deplife._base.errors import InputError
from deplife._base.interest import YieldCurve, split_interest
from deplife._base.result import Section, Summarised
from deplife.life._books.columns import checked_date, checked_defaults
from deplife.life._couples.couple import CoupleModel


@dataclass(frozen=True)
class Basis(Summarised):
    """What a book is valued on.

    Attributes:
        model: Its `law_x` is for men and its `law_y` for women, whichever life of a policy they are.
        interest: An annual effective rate, or a `YieldCurve`.
        policy: The value of a book's column wherever the book does not give one: {"frequency": 12}.
        valuation_date: Today, for books with dates.

    >>> couple = life.CopulaModel(life.Gompertz(86, 10), life.Gompertz(89, 8), copulas.Frank(3))
    >>> life.Basis(couple, 0.04, policy={"frequency": 12}).policy
    {'frequency': 12}
    """

    model: CoupleModel
    interest: float | YieldCurve
    _: KW_ONLY
    policy: Mapping[str, object] = field(default_factory=dict, hash=False)
    valuation_date: datetime.date | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.model, CoupleModel):
            raise InputError(f"model is {self.model!r}; expected a model of two lives")
        rates, curve = split_interest(self.interest)
        if rates.ndim:
            raise InputError("interest is an array; expected one rate or a YieldCurve")
        object.__setattr__(self, "interest", curve or float(rates))
        object.__setattr__(self, "policy", checked_defaults(self.policy))
        if self.valuation_date is not None:
            object.__setattr__(self, "valuation_date", checked_date("valuation_date", self.valuation_date))

    def _sections(self) -> list[Section]:
        return [f"{name}: {words}" for name, words in self._assumptions().items()]

    def _assumptions(self) -> dict[str, str]:
        if isinstance(self.interest, YieldCurve):
            years, rates = self.interest.maturities, self.interest.rates
            interest = (
                f"spot rates from {rates[0]:.2%} at {years[0]:g} years to {rates[-1]:.2%} at {years[-1]:g}"
            )
        else:
            interest = f"{100 * self.interest:.6g}%"
        words = {
            "Interest": interest,
            "Men": self.model.law_x._label(),
            "Women": self.model.law_y._label(),
            "Dependence": self.model._label(),
            "Valuation date": str(self.valuation_date or ""),
            "Policy defaults": ", ".join(f"{name} = {value}" for name, value in self.policy.items()),
        }
        return {name: text for name, text in words.items() if text}
