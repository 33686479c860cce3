"""Basis files, in TOML."""

import datetime
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias, TypeVar

import msgspec
import numpy as np

from deplife._base import checks
from deplife._base.errors import InputError, suggestion
from deplife._base.interest import YieldCurve
from deplife._files.inputs import PathLike
from deplife._files.options import ReadOptions
from deplife._files.reading.toml import FORMAT, Rate, Section, convert, load_toml, rate, toml_text
from deplife._files.writing.atomic import write_text
from deplife.copulas import FAMILIES, Copula, Independence, Reflected, StudentT
from deplife.life._books.basis import Basis
from deplife.life._books.curve_file import read_curve
from deplife.life._couples.age_gap import TauByAgeGap, read_tau_by_age_gap
from deplife.life._couples.couple import CoupleModel
from deplife.life._couples.models import CommonShock, CopulaModel, MarkovModel
from deplife.life._mortality.laws import FORMULA_LAWS, FormulaLaw, MortalityLaw, Weibull
from deplife.life._mortality.tables import GenerationalTable, ImprovementScale, LifeTable, SelectTable, Table

_T = TypeVar("_T")
_Pair: TypeAlias = float | tuple[float, float]


class _File(Section):
    interest: Any
    mortality: dict[str, dict[str, Any]]
    dependence: dict[str, Any] | None = None
    policy: dict[str, Any] = msgspec.field(default_factory=dict)
    valuation_date: datetime.date | None = None


class _Curve(Section):
    maturities: list[float]
    rates: list[Rate]


class _Adjustments(Section):
    multiplier: float = 1.0
    age_shift: float = 0.0


class _SelectRates(Section):
    first_age: int
    qx: list[list[float | Literal[""]]]


class _Rates(Section):
    first_age: int
    qx: list[float]
    name: str = ""
    select: _SelectRates | None = None


class _Improvement(Section):
    first_age: int
    rates: list[Any]
    first_year: int | None = None
    name: str = ""


class _TableLaw(_Adjustments, kw_only=True):
    table: str | _Rates
    column: str | int | None = None
    per: float | None = None
    sheet: str | int | None = None
    decimal: str | None = None
    encoding: str | None = None
    separator: str | None = None
    year: int | None = None
    fractional: Literal["uniform", "constant_force"] = "uniform"
    improvement: str | _Improvement | None = None
    base_year: int | None = None
    valuation_year: int | None = None


class _TauByAgeGap(Section):
    gaps: list[float]
    taus: list[float]
    interpolate: bool = False


class _Copula(Section):
    family: str
    model: Literal["copula"] = "copula"
    theta: float | None = None
    tau: float | None = None
    tau_by_age_gap: str | _TauByAgeGap | None = None
    df: float | None = None
    survival: bool = False
    flip: Literal["x", "y"] | None = None
    anchor: Literal["birth", "issue", "valuation"] = "birth"
    shock_rate: float = 0.0


class _Markov(Section):
    model: Literal["markov"]
    married: _Pair
    widowed: _Pair
    bereaved: _Pair | None = None
    bereavement_years: _Pair | None = None
    shock_rate: float = 0.0


def read_basis(path: PathLike) -> Basis:
    """The basis in a TOML file. The files that it names are relative to it.

    >>> life.read_basis(datasets.path("basis.toml")).interest
    0.05
    """
    return _Reader(Path(path)).basis(load_toml(path))


def read_basis_at(path: PathLike, today: datetime.date) -> Basis:
    """The basis as if `today` were its valuation date, which also moves its improvement scales on."""
    content: dict[str, Any] = load_toml(path) | {"valuation_date": today}
    if isinstance(content.get("policy"), dict):
        content["policy"].pop("valuation_date", None)
    return _Reader(Path(path)).basis(content)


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
    curve = basis.interest
    return toml_text(
        {
            "format": FORMAT,
            "interest": {"maturities": curve.maturities, "rates": curve.rates}
            if isinstance(curve, YieldCurve)
            else curve,
            "valuation_date": basis.valuation_date,
            "mortality": {"male": _law_keys(basis.model.law_x), "female": _law_keys(basis.model.law_y)},
            "dependence": _dependence_keys(basis.model),
            "policy": dict(basis.policy) or None,
        }
    )


@dataclass(frozen=True)
class _Reader:
    path: Path

    def basis(self, content: dict[str, Any]) -> Basis:
        file = self._section(content, _File, "")
        for sex in file.mortality:
            if sex not in ("male", "female", "unisex"):
                hint = suggestion(sex, ("male", "female", "unisex"))
                raise InputError(f"{self.path}: unknown key mortality.{sex}; {hint}")
        if set(file.mortality) not in ({"male", "female"}, {"unisex"}):
            raise InputError(
                f"{self.path}: give [mortality.male] and [mortality.female], or [mortality.unisex] alone"
            )
        laws = {
            sex: self._law(keys, f"mortality.{sex}", file.valuation_date)
            for sex, keys in file.mortality.items()
        }
        male, female = (laws.get(sex) or laws["unisex"] for sex in ("male", "female"))
        model, interest = self._model(male, female, file.dependence), self._interest(file.interest)
        with self._at(""):
            return Basis(model, interest, policy=file.policy, valuation_date=file.valuation_date)

    def _section(self, keys: object, schema: type[_T], at: str) -> _T:
        return convert(keys, schema, where=str(self.path), at=at)

    @contextmanager
    def _at(self, key: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}: {key}{': ' if key else ''}{error}") from None

    def _file(self, name: str) -> Path:
        return self.path.parent / Path(name.replace("\\", "/")).expanduser()

    def _interest(self, value: object) -> float | YieldCurve:
        if isinstance(value, dict):
            curve = self._section(value, _Curve, "interest")
            with self._at("interest"):
                return YieldCurve(curve.maturities, curve.rates)
        if isinstance(value, str) and Path(value).suffix[1:].isalpha():
            with self._at("interest"):
                return read_curve(self._file(value))
        with self._at(""):
            return rate("interest", value)

    def _law(self, keys: dict[str, Any], at: str, today: datetime.date | None) -> MortalityLaw:
        law: MortalityLaw
        if ("law" in keys) == ("table" in keys):
            raise InputError(
                f'{self.path}: {at} needs either law = "gompertz" (or another) or table = "a file"'
            )
        if "table" in keys:
            adjustments = self._section(keys, _TableLaw, at)
            with self._at(at):
                law = self._table(adjustments, today)
        else:
            with self._at(""):
                kind = FORMULA_LAWS[checks.choice(f"{at}.law", str(keys["law"]).lower(), FORMULA_LAWS)]
            by_mode = kind is Weibull and "mode" in keys
            names = ["mode", "dispersion"] if by_mode else list(kind._limits)
            schema: Any = msgspec.defstruct(
                "_Law",
                [("law", str), *((name, float) for name in names)],
                bases=(_Adjustments,),
                kw_only=True,
            )
            adjustments = self._section(keys, schema, at)
            with self._at(at):
                law = (Weibull.from_mode if by_mode else kind)(
                    *(getattr(adjustments, name) for name in names)
                )
        with self._at(at):
            shifted = law.shifted(adjustments.age_shift)
            return shifted.scaled(checks.number("multiplier", adjustments.multiplier, above=0, maximum=20))

    def _table(self, keys: _TableLaw, today: datetime.date | None) -> Table:
        from deplife.life._mortality.table_files import read_improvement_scale, read_table

        table: Table
        if isinstance(keys.table, str):
            options = ReadOptions(
                sheet=keys.sheet, decimal=keys.decimal, encoding=keys.encoding, separator=keys.separator
            )
            table = read_table(
                self._file(keys.table),
                column=keys.column,
                year=keys.year,
                per=keys.per,
                fractional=keys.fractional,
                options=options,
            )
        else:
            table = _listed_table(keys.table, keys.fractional)
        if keys.improvement is None:
            if keys.base_year is not None or keys.valuation_year is not None:
                raise InputError("base_year and valuation_year need an improvement scale")
            return table
        year = keys.valuation_year or (today and today.year)
        if keys.base_year is None or not year:
            raise InputError(
                "an improvement scale needs the table's base_year, and a valuation_year or a valuation_date"
            )
        if isinstance(keys.improvement, str):
            scale = read_improvement_scale(self._file(keys.improvement))
        else:
            scale = _listed_scale(keys.improvement)
        return table.improved(scale, base_year=keys.base_year, valuation_year=year)

    def _model(self, male: MortalityLaw, female: MortalityLaw, keys: dict[str, Any] | None) -> CoupleModel:
        if keys is None:
            return CopulaModel(male, female, Independence())
        with self._at(""):
            kind = checks.choice("dependence.model", keys.get("model", "copula"), ("copula", "markov"))
        section = (
            self._section(keys, _Markov, "dependence")
            if kind == "markov"
            else self._section(keys, _Copula, "dependence")
        )
        with self._at("dependence"):
            model: CoupleModel
            if isinstance(section, _Markov):
                model = MarkovModel(
                    male,
                    female,
                    section.married,
                    section.widowed,
                    section.bereaved,
                    section.bereavement_years,
                )
            else:
                by_gap = self._tau_by_age_gap(section.tau_by_age_gap)
                model = CopulaModel(
                    male, female, _copula(section, by_gap), section.anchor, tau_by_age_gap=by_gap
                )
            shock = checks.number("shock_rate", section.shock_rate, minimum=0, below=1)
            return CommonShock(model, shock) if shock else model

    def _tau_by_age_gap(self, value: str | _TauByAgeGap | None) -> TauByAgeGap | None:
        if isinstance(value, str):
            return read_tau_by_age_gap(self._file(value))
        return None if value is None else TauByAgeGap(value.gaps, value.taus, interpolate=value.interpolate)


def _listed_table(rates: _Rates, fractional: str) -> Table:
    table = LifeTable(
        rates.first_age + np.arange(len(rates.qx)), qx=rates.qx, fractional=fractional, name=rates.name
    )
    if rates.select is None:
        return table
    rows = [[np.nan if q == "" else q for q in row] for row in rates.select.qx]
    return SelectTable(rates.select.first_age + np.arange(len(rows)), rows, table, name=rates.name)


def _listed_scale(keys: _Improvement) -> ImprovementScale:
    rates = checks.floats("improvement.rates", keys.rates)
    years = None if keys.first_year is None else keys.first_year + np.arange(rates.shape[-1])
    return ImprovementScale(keys.first_age + np.arange(len(rates)), rates, years=years, name=keys.name)


def _copula(keys: _Copula, by_gap: TauByAgeGap | None) -> Copula:
    name = keys.family.lower().removeprefix("survival-")  # as `deplife fit` names its models
    survival = keys.survival or name != keys.family.lower()
    family: Any = FAMILIES[checks.choice("family", {"independent": "independence"}.get(name, name), FAMILIES)]
    given = [name for name in ("theta", "tau", "tau_by_age_gap") if getattr(keys, name) is not None]
    if (keys.df is None) == (family is StudentT):
        raise InputError('the family "t" needs df, and no other family takes it')
    if family._bounds is None:
        if given:
            raise InputError(f"the family {keys.family!r} takes no {given[0]}")
        copula: Copula = family()
    elif not given or (keys.tau is not None and len(given) > 1):
        raise InputError(f"the family {keys.family!r} needs one of theta, tau and tau_by_age_gap")
    else:
        extra = () if keys.df is None else (keys.df,)
        tau: Any = by_gap(0) if by_gap else keys.tau
        copula = (
            family(keys.theta, *extra)
            if keys.theta is not None
            else family.from_tau(-tau if keys.flip else tau, *extra)
        )
    copula = copula.survival() if survival else copula
    return copula.flip("xy".index(keys.flip)) if keys.flip else copula


def _law_keys(law: MortalityLaw) -> dict[str, Any]:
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
        return (
            _law_keys(law.base)
            | shift
            | {"base_year": law.base_year, "valuation_year": law.valuation_year, "improvement": listed}
        )
    assert isinstance(law, Table)
    ultimate = law._ultimate
    qx = ultimate.qx[:-1] if ultimate.closed and ultimate.qx.size > 1 else ultimate.qx
    table = {"name": law.name, "first_age": ultimate.ages[0], "qx": qx}
    if isinstance(law, SelectTable):
        rows = [["" if math.isnan(q) else q for q in row] for row in law.select_qx.tolist()]
        table["select"] = {"first_age": law.ages[0], "qx": rows}
    return {"fractional": ultimate.fractional, **shift, "table": table}


def _dependence_keys(model: CoupleModel) -> dict[str, Any]:
    if isinstance(model, CommonShock):
        return _dependence_keys(model.model) | {"shock_rate": model._engine().shock_rate}
    if isinstance(model, MarkovModel):
        names = ("married", "widowed", "bereaved", "bereavement_years")
        return {"model": "markov", **{name: getattr(model, name) for name in names}}
    assert isinstance(model, CopulaModel)
    copula, by_gap = model.copula, model.tau_by_age_gap
    base, axes = (copula.base, copula.axes) if isinstance(copula, Reflected) else (copula, ())
    return {
        "family": base.name,
        "theta": None if base._bounds is None else base._theta,
        "df": base.df if isinstance(base, StudentT) else None,
        "survival": len(axes) == 2 or None,
        "flip": "xy"[axes[0]] if len(axes) == 1 else None,
        "anchor": model.anchor,
        "tau_by_age_gap": by_gap
        and {"interpolate": by_gap.interpolate, "gaps": by_gap.gaps, "taus": by_gap.taus},
    }
