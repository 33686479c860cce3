"""A basis as the keys of its file."""

import datetime
import math
from decimal import Decimal
from typing import Any

from deplife._base.errors import InputError
from deplife._base.interest import YieldCurve
from deplife._base.quantities import GROWTH, INTEREST, Quantity
from deplife._files.inputs import PathLike
from deplife._files.reading.toml import FORMAT, read_keys, toml_text
from deplife._files.writing.atomic import write_text
from deplife.copulas import names
from deplife.life._books.basis import Basis
from deplife.life._books.columns import COLUMNS
from deplife.life._books.mortality_sets import DEFAULT, SEXES, follows, set_to
from deplife.life._couples.couple import CoupleModel
from deplife.life._couples.models import CommonShock, CopulaModel, MarkovModel
from deplife.life._mortality.laws import FormulaLaw, MortalityLaw
from deplife.life._mortality.tables import GenerationalTable, SelectTable, Table


def write_basis(basis: Basis, path: PathLike) -> None:
    """Write `basis` as one TOML file, tables included, that `read_basis` reads back unchanged.

    >>> basis = life.read_basis(datasets.path("basis.toml"))
    >>> life.write_basis(basis, "copy.toml")
    >>> life.read_basis("copy.toml") == basis
    True
    """
    if not isinstance(basis, Basis):
        raise InputError(f"basis is {basis!r}; expected a Basis")
    write_text(path, basis_text(basis))


def basis_text(basis: Basis) -> str:
    return toml_text({"format": FORMAT, **basis_keys(basis)})


def basis_keys(basis: Basis) -> dict[str, Any]:
    """What `read_basis` would find in its file; a key whose value is None is absent."""
    mortality: dict[str, Any] = {}
    for entry in basis._set_laws():
        if entry.law is not None:
            law, multiplier = basis._law_and_multiplier(entry)
            rating = {} if multiplier == 1 else {"multiplier": multiplier}
            of_set = mortality if entry.name == DEFAULT else mortality.setdefault(entry.name, {})
            of_set[SEXES[entry.sex]] = entry.links | rating | _law_keys(law, basis._today)
    return {
        "interest": _growth_keys(basis.interest),
        "valuation_date": basis.valuation_date,
        "mortality": mortality,
        "dependence": _dependence_keys(basis.model),
        "indices": {name: _growth_keys(growth) for name, growth in basis.indices.items()} or None,
        "lapses": dict(basis.lapses) or None,
        "spouse": None if basis.age_gap is None else {"age_gap": basis.age_gap},
        "policy": {name: _written(value, COLUMNS[name].quantity) for name, value in basis.policy.items()}
        or None,
        "read": read_keys(basis.options) or None,
    }


def _growth_keys(growth: float | YieldCurve) -> Any:
    if isinstance(growth, YieldCurve):
        return {"maturities": growth.maturities, "rates": [_written(rate, INTEREST) for rate in growth.rates]}
    return _written(growth, INTEREST)


def _written(value: Any, quantity: Quantity | None) -> Any:
    """A rate of an unusual size goes with its % sign, so that it is not queried when it is read back."""
    if quantity is not None and quantity in (INTEREST, GROWTH) and not quantity.low <= value <= quantity.high:
        return f"{Decimal(repr(value)).scaleb(2):f}%"
    return value


def _law_keys(law: MortalityLaw, today: datetime.date | None) -> dict[str, Any]:
    shift = {"age_shift": law.shift or None}
    if isinstance(law, FormulaLaw):
        return {"law": law._name, **{name: getattr(law, name) for name in law._limits}, **shift}
    if isinstance(law, GenerationalTable):
        scale = law.scale
        first_year = None if scale.years is None else scale.years[0]
        listed = {
            "name": scale.name,
            "first_age": scale.ages[0],
            "first_year": first_year,
            "rates": scale.rates,
        }
        return _law_keys(law.base, today) | shift | _calendar_keys(law, today) | {"improvement": listed}
    assert isinstance(law, Table)
    ultimate = law._ultimate
    qx = ultimate.qx[:-1] if ultimate.closed and ultimate.qx.size > 1 else ultimate.qx
    name = law.name if ultimate._multiplier == 1 else f"{law.name} times {ultimate._multiplier:g}".lstrip()
    table = {"name": name, "first_age": ultimate.ages[0], "qx": qx}
    if isinstance(law, SelectTable):
        rows = [["" if math.isnan(q) else q for q in row] for row in law.select_qx.tolist()]
        table["select"] = {"first_age": law.ages[0], "qx": rows}
    return {"fractional": ultimate.fractional, **shift, "table": table}


def _calendar_keys(law: GenerationalTable, today: datetime.date | None) -> dict[str, Any]:
    """What the basis's date implies is left out, so that another date still moves the scale."""
    implied = today is not None and set_to(law, law.valuation_year, today) == law
    return {
        "base_year": law.base_year,
        "valuation_year": None if follows(law, today) else law.valuation_year,
        "improvement_timing": None if law.year_fraction is None else "exact",
        "year_fraction": None if implied else law.year_fraction,
    }


def _dependence_keys(model: CoupleModel) -> dict[str, Any]:
    if isinstance(model, CommonShock):
        return _dependence_keys(model.model) | {"shock_rate": model._engine().shock_rate}
    if isinstance(model, MarkovModel):
        states = ("married", "widowed", "bereaved", "bereavement_years")
        return {"model": "markov", **{state: getattr(model, state) for state in states}}
    assert isinstance(model, CopulaModel)
    by_gap = model.tau_by_age_gap
    # 0.1 knows a correlation only as theta.
    keys = {"theta" if key == "corr" else key: value for key, value in names.describe(model.copula).items()}
    return keys | {
        "anchor": model.anchor,
        "tau_by_age_gap": by_gap
        and {"interpolate": by_gap.interpolate, "gaps": by_gap.gaps, "taus": by_gap.taus},
    }
