"""The models of two dependent lives."""

import re
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife.copulas import Copula, Independence
from deplife.life._couples.age_gap import TauByAgeGap
from deplife.life._couples.couple import CoupleModel
from deplife.life._mortality.laws import MortalityLaw
from deplife.life._valuation.engine import ANCHORS, Engine

MULTIPLIER_LIMITS = {"minimum": 0.01, "maximum": 100}
MAX_BEREAVEMENT_YEARS = 50


@dataclass(frozen=True)
class _TwoLaws(CoupleModel):
    law_x: MortalityLaw
    law_y: MortalityLaw

    def __post_init__(self) -> None:
        for name in ("law_x", "law_y"):
            if not isinstance(getattr(self, name), MortalityLaw):
                raise InputError(
                    f"{name} is {getattr(self, name)!r}; expected a mortality law or a life table"
                )

    def _with_laws(self, law_x: MortalityLaw, law_y: MortalityLaw) -> Self:
        return replace(self, law_x=law_x, law_y=law_y)

    def independent(self) -> CoupleModel:
        return CopulaModel(self.law_x, self.law_y, Independence())


@dataclass(frozen=True)
class CopulaModel(_TwoLaws):
    """Two lives whose distribution functions a copula joins; pass `copula.survival()` to join survival.

    `anchor` says which lifetimes are joined: ages at death ("birth"), or what remains at "issue" or at
    "valuation". With `tau_by_age_gap`, `copula` gives only the family and the reflection.

    >>> male, female = life.Gompertz(85.82, 9.98), life.Gompertz(89.40, 8.12)
    >>> couple = life.CopulaModel(male, female, copulas.Frank(3.367), anchor="issue")
    >>> round(couple.annuity(55, 50, interest=0.03, status="last", term=20, timing="arrears"), 6)
    14.740805
    """

    copula: Copula
    anchor: str = "birth"
    _: KW_ONLY
    tau_by_age_gap: TauByAgeGap | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.copula, Copula) or self.copula.dim != 2:
            raise InputError(
                f"copula is {self.copula!r}; expected a copula of two dimensions, such as Frank(3)"
            )
        checks.choice("anchor", self.anchor, ANCHORS)
        if self.tau_by_age_gap is not None:
            if not isinstance(self.tau_by_age_gap, TauByAgeGap):
                raise InputError(f"tau_by_age_gap is {self.tau_by_age_gap!r}; expected a TauByAgeGap")
            self._thetas(np.array(self.tau_by_age_gap.gaps))  # the family must reach every tau

    def _thetas(self, gaps: Floats) -> Floats:
        table = self.tau_by_age_gap
        assert table is not None
        if table.interpolate:
            return self.copula._theta_from_tau(table(gaps))
        return table._look_up(gaps, self.copula._theta_from_tau(table.taus))

    def _engine(self) -> Engine:
        thetas = None if self.tau_by_age_gap is None else self._thetas
        return Engine((self.law_x, self.law_y), self.copula.survival(), self.anchor, thetas=thetas)

    def _label(self) -> str:
        if isinstance(self.copula, Independence):
            return "none"
        if self.tau_by_age_gap is None:
            rounded = re.sub(r"\d+\.\d{6,}", lambda number: f"{float(number[0]):.5g}", repr(self.copula))
            strength = f"{rounded}, Kendall's tau {self.copula.tau:.3f}"
        else:
            taus = self.tau_by_age_gap.taus
            reflected = ", reflected" if hasattr(self.copula, "axes") else ""
            spread = f"{min(taus):.3f} to {max(taus):.3f}"
            strength = f"{self.copula.name} copula{reflected}, Kendall's tau {spread} by age gap"
        return f"{strength}, anchor {self.anchor}"


@dataclass(frozen=True)
class MarkovModel(_TwoLaws):
    """Two lives whose hazards depend on whether the partner lives.

    `married`, `widowed` and `bereaved` multiply (x's, y's) hazards in that state; one number serves
    both. With `bereaved`, a survivor is in that state for `bereavement_years` before being widowed.

    >>> male, female = life.Gompertz(85.82, 9.98), life.Gompertz(89.40, 8.12)
    >>> couple = life.MarkovModel(male, female, married=0.9, widowed=1.8)
    >>> round(couple.hazard(70, 67, 5, partner_died=2) / couple.hazard(70, 67, 5), 6)
    2.0
    """

    married: Any = 1.0
    widowed: Any = 1.0
    bereaved: Any = None
    bereavement_years: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.bereaved is None) != (self.bereavement_years is None):
            raise InputError("give both bereaved and bereavement_years, or neither")
        for name in ("married", "widowed"):
            object.__setattr__(self, name, _pair(name, getattr(self, name), MULTIPLIER_LIMITS))
        if self.bereaved is not None:
            years = _pair(
                "bereavement_years", self.bereavement_years, {"minimum": 0, "maximum": MAX_BEREAVEMENT_YEARS}
            )
            object.__setattr__(self, "bereaved", _pair("bereaved", self.bereaved, MULTIPLIER_LIMITS))
            object.__setattr__(self, "bereavement_years", years)

    def _engine(self) -> Engine:
        states = (
            self.married,
            self.widowed,
            self.bereaved or self.widowed,
            self.bereavement_years or (0.0, 0.0),
        )
        return Engine((self.law_x, self.law_y), multipliers=tuple(zip(*states, strict=True)))

    def _label(self) -> str:
        def shown(pair: tuple[float, float]) -> str:
            return f"{pair[0]:.4g} and {pair[1]:.4g}"

        label = f"Markov, hazards times {shown(self.married)} married, {shown(self.widowed)} widowed"
        if self.bereaved is None:
            return label
        return f"{label}, {shown(self.bereaved)} for the first {shown(self.bereavement_years)} years"


@dataclass(frozen=True)
class CommonShock(CoupleModel):
    """`model` with accidents, at `rate` a year, that kill both lives.

    On a copula model the shock also strikes a survivor; on a Markov model, only couples.

    >>> male, female = life.Gompertz(85.82, 9.98), life.Gompertz(89.40, 8.12)
    >>> couple = life.CopulaModel(male, female, copulas.Frank(3.367))
    >>> round(life.CommonShock(couple, 0.001).survival(65, 62, 10, 10) / couple.survival(65, 62, 10, 10), 5)
    0.99005
    """

    model: CoupleModel
    rate: float
    law_x: MortalityLaw = field(init=False, repr=False, compare=False)
    law_y: MortalityLaw = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.model, CoupleModel):
            raise InputError(f"model is {self.model!r}; expected a model of two lives")
        object.__setattr__(self, "rate", checks.number("rate", self.rate, minimum=0, below=1))
        object.__setattr__(self, "law_x", self.model.law_x)
        object.__setattr__(self, "law_y", self.model.law_y)

    def independent(self) -> CoupleModel:
        return self.model.independent()

    def _engine(self) -> Engine:
        engine = self.model._engine()
        return replace(engine, shock_rate=engine.shock_rate + self.rate)

    def _with_laws(self, law_x: MortalityLaw, law_y: MortalityLaw) -> Self:
        return replace(self, model=self.model._with_laws(law_x, law_y))

    def _label(self) -> str:
        return f"{self.model._label()}; common shock at {self.rate:.4g} a year"


def _pair(name: str, value: Any, limits: dict[str, Any]) -> tuple[float, float]:
    values = checks.floats(name, value)
    if values.shape not in ((), (2,)):
        raise InputError(f"{name} is {value!r}; expected a number, or a pair for x and y")
    first, second = (checks.number(name, entry, **limits) for entry in np.broadcast_to(values, 2).tolist())
    return first, second
