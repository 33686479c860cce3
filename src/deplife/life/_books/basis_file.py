"""Basis files, in TOML."""

import datetime
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeAlias, TypeVar

import msgspec
import numpy as np

from deplife._base import checks
from deplife._base.errors import InputError, suggestion
from deplife._base.interest import YieldCurve
from deplife._base.quantities import INTEREST, MATURITY, query, unqueried
from deplife._base.value import settle
from deplife._files.inputs import PathLike
from deplife._files.options import ReadOptions
from deplife._files.reading.toml import Rate, ReadKeys, Section, convert, load_toml, rate
from deplife.copulas import Independence, names
from deplife.life._books.basis import MAX_MULTIPLIER, Basis
from deplife.life._books.columns import COLUMNS, checked_date, checked_defaults
from deplife.life._books.curve_file import CurveKeys
from deplife.life._books.mortality_sets import DEFAULT, LINKS, SEXES
from deplife.life._couples.age_gap import TauByAgeGap, read_tau_by_age_gap
from deplife.life._couples.couple import CoupleModel
from deplife.life._couples.models import CommonShock, CopulaModel, MarkovModel
from deplife.life._mortality.laws import FORMULA_LAWS, MortalityLaw, Weibull
from deplife.life._mortality.table_files import ScaleKeys, TableKeys
from deplife.life._mortality.tables import GenerationalTable, ImprovementScale, LifeTable, SelectTable, Table
from deplife.life._valuation.dates import share_of_year

_T = TypeVar("_T")
_Pair: TypeAlias = float | tuple[float, float]
_Timing: TypeAlias = Literal["calendar", "exact"]
_BESIDE_TABLE = ("column", "year", "per", "holds", "fractional", "sheet", "decimal", "encoding", "separator")
_SEX_KEYS = (*SEXES, "unisex")


class NoDateError(InputError):
    """A basis with an improvement scale does not say which year it is."""


class _Spouse(Section):
    age_gap: float


class _File(Section):
    interest: Any
    mortality: dict[str, dict[str, Any]]
    dependence: dict[str, Any] | None = None
    policy: dict[str, Any] = msgspec.field(default_factory=dict)
    valuation_date: datetime.date | None = None
    improvement_timing: _Timing | None = None
    indices: dict[str, Any] = msgspec.field(default_factory=dict)
    lapses: dict[str, Any] = msgspec.field(default_factory=dict)
    spouse: _Spouse | None = None
    read: ReadKeys | None = None


BASIS_KEYS = _File.__struct_fields__


class _Curve(Section):
    maturities: list[float]
    rates: list[Rate]


class _Adjustments(Section):
    multiplier: float = 1.0
    age_shift: float = 0.0
    younger: str | None = None
    in_deferment: str | None = None
    widowed: str | None = None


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
    table: str | dict[str, Any]
    holds: str | None = None
    column: str | int | None = None
    per: float | None = None
    sheet: str | int | None = None
    decimal: str | None = None
    encoding: str | None = None
    separator: str | None = None
    year: int | None = None
    fractional: Literal["uniform", "constant_force"] = "uniform"
    improvement: str | dict[str, Any] | None = None
    base_year: int | None = None
    valuation_year: int | None = None
    improvement_timing: _Timing | None = None
    year_fraction: float | None = None


class _TauByAgeGap(Section):
    gaps: list[float]
    taus: list[float]
    interpolate: bool = False


class _Joining(Section):
    """The keys of [dependence] that are not the copula's own."""

    model: Literal["copula"] = "copula"
    tau_by_age_gap: str | _TauByAgeGap | None = None
    anchor: Literal["birth", "issue", "valuation"] = "birth"
    shock_rate: float = 0.0


_JOINING = _Joining.__struct_fields__


class _Markov(Section):
    model: Literal["markov"]
    married: _Pair = 1.0
    widowed: _Pair = 1.0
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


def reading_options(path: PathLike) -> ReadOptions:
    """A basis file's [read] alone."""
    return convert(load_toml(path).get("read", {}), ReadKeys, where=str(path), at="read").options()


def basis_from(content: dict[str, Any], path: PathLike, like: tuple[Basis, dict[str, Any]]) -> Basis:
    """The basis that a file at `path` with these keys would hold. Errors do not name that file.

    `like` is another basis with its keys. Where they are the same, its tables and curves are not read again.
    """
    return _Reader(Path(path), named=False).basis(content, like)


def read_growth(key: str, value: object) -> float | YieldCurve:
    """Interest or an index in any form that a basis file can give it."""
    return _Reader(Path("basis"), named=False).growth(key, value)


@dataclass(frozen=True)
class _Reader:
    path: Path
    named: bool = True
    _files: dict[str, Any] = field(default_factory=dict)

    @property
    def _where(self) -> str:
        return f"{self.path}: " if self.named else ""

    def basis(self, content: dict[str, Any], like: tuple[Any, dict[str, Any]] = (None, {})) -> Basis:
        def same(*keys: str) -> bool:
            return like[0] is not None and all(content.get(key) == like[1].get(key) for key in keys)

        if isinstance(spouse := content.get("spouse"), dict):
            for name in sorted(spouse.keys() & COLUMNS.keys()):
                raise InputError(f"{self._where}unknown key spouse.{name}; {name} goes under [policy]")
        file = self._section(content, _File, "")
        same_date = like[0] and like[0].policy.get("valuation_date") == file.policy.get("valuation_date")
        if same_date and same("mortality", "valuation_date", "improvement_timing"):
            laws = {DEFAULT: (like[0].model.law_x, like[0].model.law_y), **like[0].mortality}
            links = {kind: getattr(like[0], kind) for kind in LINKS}
            unscaled = like[0]._unscaled
        else:
            laws, links, unscaled = self._mortality(file)
        male, female = laws.pop(DEFAULT)
        model = self._model(male, female, file.dependence)
        interest = like[0].interest if same("interest") else self.growth("interest", file.interest)
        indices = {name: self.growth(f"indices.{name}", value) for name, value in file.indices.items()}
        with self._at(""):
            policy = checked_defaults(file.policy)
        with self._at(""), unqueried():  # the keys have been, as they were written
            basis = Basis(
                model,
                interest,
                policy=policy,
                valuation_date=file.valuation_date,
                mortality=laws,
                **links,
                indices=indices,
                lapses={name: _lapse_rates(f"lapses.{name}", rates) for name, rates in file.lapses.items()},
                age_gap=file.spouse.age_gap if file.spouse else None,
                options=file.read.options() if file.read else None,
            )
        settle(basis, _file=(str(self.path.absolute()), content), _unscaled=unscaled)
        return basis

    def _mortality(self, file: _File) -> tuple[dict[str, Any], dict[str, Any], dict[tuple[str, int], Any]]:
        """Each set's pair of laws, each kind of link's pairs of names, and the laws before any multiplier."""
        laws, unscaled, links = {}, {}, {kind: {} for kind in LINKS}  # type: ignore[var-annotated]
        with self._at(""):
            day = file.valuation_date or file.policy.get("valuation_date")
            today = None if day is None else checked_date("policy.valuation_date", day)
        for name, by_sex in self._sets(file.mortality).items():
            at = "mortality" if name == DEFAULT else f"mortality.{name}"
            read = {sex: self._law(keys, f"{at}.{sex}", today, file) for sex, keys in by_sex.items()}
            scaled = {}
            for sex, (law, multiplier) in read.items():
                with self._at(f"{at}.{sex}"):
                    scaled[sex] = law.scaled(multiplier)
                if multiplier != 1:
                    places = [i for i, own in enumerate(SEXES) if sex == (own if own in read else "unisex")]
                    unscaled |= {(name, place): (law, multiplier) for place in places}
            laws[name] = tuple(scaled.get(sex, scaled.get("unisex")) for sex in SEXES)
            for kind in LINKS:
                pair = tuple(by_sex.get(sex, by_sex.get("unisex", {})).get(kind) for sex in SEXES)
                links[kind] |= {name: pair} if pair != (None, None) else {}
        improving = any(isinstance(law, GenerationalTable) for pair in laws.values() for law in pair)
        if file.improvement_timing == "exact" and not improving:
            raise InputError(f"{self._where}improvement_timing needs a table with an improvement scale")
        return laws, links, unscaled

    def _sets(self, mortality: dict[str, dict[str, Any]]) -> dict[str, dict[str, dict[str, Any]]]:
        sets = {DEFAULT: {sex: keys for sex, keys in mortality.items() if sex in _SEX_KEYS}}
        for name, by_sex in mortality.items():
            if name in _SEX_KEYS:
                continue
            if name == DEFAULT or not by_sex or "law" in by_sex or "table" in by_sex:
                hint = f"{suggestion(name, _SEX_KEYS)} (a named set goes under [mortality.NAME.male])"
                raise InputError(f"{self._where}unknown key mortality.{name}; {hint}")
            for sex in by_sex.keys() - set(_SEX_KEYS):
                raise InputError(
                    f"{self._where}unknown key mortality.{name}.{sex}; {suggestion(sex, _SEX_KEYS)}"
                )
            if "unisex" in by_sex and len(by_sex) > 1:
                raise InputError(f"{self._where}give [mortality.{name}.unisex] alone, or not at all")
            sets[name] = self._section(by_sex, dict[str, dict[str, Any]], f"mortality.{name}")
        if set(sets[DEFAULT]) not in (set(SEXES), {"unisex"}):
            raise InputError(
                f"{self._where}give [mortality.male] and [mortality.female], or [mortality.unisex] alone"
            )
        return sets

    def _section(self, keys: object, schema: type[_T], at: str) -> _T:
        return convert(keys, schema, where=self._where[:-2], at=at)

    @contextmanager
    def _at(self, key: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise type(error)(f"{self._where}{key}{': ' if key else ''}{error}") from None

    def _file(self, name: str) -> Path:
        return self.path.parent / Path(name.replace("\\", "/")).expanduser()

    def _read(self, keys: CurveKeys | TableKeys | ScaleKeys, at: str) -> Any:
        """What a file holds. Sets of mortality often share one, which is read once."""
        if repr(keys) not in self._files:
            with self._at(at):
                self._files[repr(keys)] = keys.read(self._file(keys.file))
        return self._files[repr(keys)]

    def growth(self, key: str, value: object) -> float | YieldCurve:
        if isinstance(value, str) and Path(value).suffix[1:].isalpha():
            value = {"file": value}
        if isinstance(value, dict) and "file" in value:
            read: YieldCurve = self._read(self._section(value, CurveKeys, key), key)
            query(key, read._doubt if key == "interest" else None)
            return read
        if isinstance(value, dict):
            curve = self._section(value, _Curve, key)
            with self._at(key):
                MATURITY.check("maturities", curve.maturities)
                bare = [own for own in curve.rates if not own.marked]
                INTEREST.check(f"{key}.rates", bare, "if not, write it as text with a % sign")
                return YieldCurve._of(curve.maturities, curve.rates)
        with self._at(""):
            return rate(key, value, INTEREST)

    def _law(
        self, keys: dict[str, Any], at: str, today: datetime.date | None, file: _File
    ) -> tuple[MortalityLaw, float]:
        """A law and its multiplier."""
        law: MortalityLaw
        if ("law" in keys) == ("table" in keys):
            raise InputError(
                f'{self._where}{at} needs either law = "gompertz" (or another) or table = "a file"'
            )
        if "table" in keys:
            adjustments = self._section(keys, _TableLaw, at)
            law = self._table(adjustments, at)
            scale = self._scale(adjustments.improvement, f"{at}.improvement")
            with self._at(at):
                law = _improved(law, scale, adjustments, today, file.improvement_timing)
        else:
            with self._at(""):
                kind = FORMULA_LAWS[checks.choice(f"{at}.law", str(keys["law"]).lower(), FORMULA_LAWS)]
            by_mode = kind is Weibull and "mode" in keys
            parameters = ["mode", "dispersion"] if by_mode else list(kind._limits)
            schema: Any = msgspec.defstruct(
                "_Law",
                [("law", str), *((name, float) for name in parameters)],
                bases=(_Adjustments,),
                kw_only=True,
            )
            adjustments = self._section(keys, schema, at)
            with self._at(at):
                law = (Weibull.from_mode if by_mode else kind)(
                    *(getattr(adjustments, name) for name in parameters)
                )
        with self._at(at):
            shifted = law.shifted(adjustments.age_shift)
            return shifted, checks.number(
                "multiplier", adjustments.multiplier, above=0, maximum=MAX_MULTIPLIER
            )

    def _table(self, keys: _TableLaw, at: str) -> Table:
        if isinstance(keys.table, dict) and "file" not in keys.table:
            rates = self._section(keys.table, _Rates, f"{at}.table")
            with self._at(at), _queried_unless_saved(keys.table):
                return _listed_table(rates, keys.fractional)
        beside = {name: value for name in _BESIDE_TABLE if (value := getattr(keys, name)) is not None}
        named = {"file": keys.table} if isinstance(keys.table, str) else keys.table
        table: Table = self._read(self._section(beside | named, TableKeys, f"{at}.table"), at)
        return table

    def _scale(self, value: str | dict[str, Any] | None, at: str) -> ImprovementScale | None:
        if value is None:
            return None
        if isinstance(value, str) or "file" in value:
            file = self._section({"file": value} if isinstance(value, str) else value, ScaleKeys, at)
            scale: ImprovementScale = self._read(file, at)
            return scale
        rates = self._section(value, _Improvement, at)
        with self._at(at), _queried_unless_saved(value):
            return _listed_scale(rates)

    def _model(self, male: MortalityLaw, female: MortalityLaw, keys: dict[str, Any] | None) -> CoupleModel:
        if keys is None:
            return CopulaModel(male, female, Independence())
        with self._at(""):
            kind = checks.choice("dependence.model", keys.get("model", "copula"), ("copula", "markov"))
        section = (
            self._section(keys, _Markov, "dependence")
            if kind == "markov"
            else self._section({k: v for k, v in keys.items() if k in _JOINING}, _Joining, "dependence")
        )
        with self._at("dependence"):
            model: CoupleModel
            if isinstance(section, _Markov):
                states = section.married, section.widowed, section.bereaved, section.bereavement_years
                model = MarkovModel(male, female, *states)
            else:
                by_gap = self._tau_by_age_gap(section.tau_by_age_gap)
                if by_gap is not None and "tau" in keys:
                    raise InputError("give one of theta, tau and tau_by_age_gap")
                own = keys if by_gap is None or "theta" in keys else keys | {"tau": by_gap(0)}
                copula = names.build(own, folder=self.path.parent, others=_JOINING)
                model = CopulaModel(male, female, copula, section.anchor, tau_by_age_gap=by_gap)
            shock = checks.number("shock_rate", section.shock_rate, minimum=0, below=1)
            return CommonShock(model, shock) if shock else model

    def _tau_by_age_gap(self, value: str | _TauByAgeGap | None) -> TauByAgeGap | None:
        if isinstance(value, str):
            return read_tau_by_age_gap(self._file(value))
        return None if value is None else TauByAgeGap(value.gaps, value.taus, interpolate=value.interpolate)


def _improved(
    table: Table,
    scale: ImprovementScale | None,
    keys: _TableLaw,
    today: datetime.date | None,
    timing: str | None,
) -> Table:
    if scale is None:
        if {keys.base_year, keys.valuation_year, keys.improvement_timing, keys.year_fraction} != {None}:
            raise InputError("base_year, valuation_year and improvement_timing need an improvement scale")
        return table
    year = keys.valuation_year or (today and today.year)
    if keys.base_year is None or not year:
        raise (InputError if keys.base_year is None else NoDateError)(
            "an improvement scale needs the table's base_year, and a valuation_year or a valuation_date"
        )
    fraction = keys.year_fraction
    if fraction is None and (keys.improvement_timing or timing) == "exact":
        if today is None:
            raise NoDateError('improvement_timing = "exact" needs a valuation_date')
        fraction = float(share_of_year(np.array(today, "datetime64[D]")))
    return table.improved(scale, base_year=keys.base_year, valuation_year=year, year_fraction=fraction)


def _queried_unless_saved(keys: dict[str, Any]) -> AbstractContextManager[object]:
    """`write_basis` names the rates that it lists, and they were queried when they were first given."""
    return unqueried() if "name" in keys else nullcontext()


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


def _lapse_rates(key: str, value: object) -> list[object]:
    listed = value if isinstance(value, list | tuple) else [value]
    return [1.0 if entry == 1 and len(listed) > 1 else rate(key, entry) for entry in listed]
