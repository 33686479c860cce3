"""Model files."""

import math
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import field
from msgspec.structs import asdict, replace

from deplife._base.checks import number
from deplife._base.errors import InputError, suggestion, warn
from deplife._base.quantities import GROWTH, INTEREST
from deplife._files.options import merged
from deplife._files.reading.toml import Rate, ReadKeys, Section, convert, rate, read_toml
from deplife.copulas import Copula, names, pair_figures, read_copula
from deplife.dfa._advice import advising_keys
from deplife.dfa._dependence import Dependence, Group
from deplife.dfa._model import INFLATION, Model
from deplife.dfa._parts import Asset, Claims, Costs, Cover, Cycle, Market, Reserves, Response, Rule
from deplife.dfa._triangle_keys import TriangleKeys, scale_of
from deplife.distributions import Distribution, from_keys, prefixed
from deplife.io import ReadOptions
from deplife.risk import LineKeys, StopLoss, TreatyKeys, fraction

_FAR = 200
_HIGH_RETURN = 0.3
_Share = float | str
_Matrix = float | str | list[Any] | dict[str, Any]


class _Cycle(Section):
    premium_levels: list[float]
    transitions: list[list[float]]
    start: int


class _Market(Section):
    volume: float
    share: _Share | list[_Share]
    growth: Rate = Rate(0)
    previous_share: _Share | None = None
    cycle: _Cycle | None = None


class _Costs(Section):
    upfront: Rate = Rate(0)
    settlement: Rate = Rate(0)
    share_change: float = 0.0
    unit: float | None = None


class _Response(Section):
    minimum_capital: float
    factor: float


class _Group(Section):
    members: list[str]
    tau: float | None = None
    correlation: _Matrix | None = None
    family: str | None = None
    df: float | None = None
    survival: bool | None = None
    file: str | None = None


class _Dependence(Section):
    family: str | None = None
    file: str | None = None
    correlation: _Matrix | None = None
    members: list[str] | None = None
    groups: tuple[_Group, ...] = ()
    between: float = 0.0
    df: float | None = None
    survival: bool = False


class _Rule(Section):
    below: float | None = None
    above: float | None = None
    share: Rate = Rate(0)
    weights: dict[str, _Share] | None = None


class _Cover(TreatyKeys):
    price: float | list[float] | None = None
    rate: _Share | None = None
    on: str | None = None


class _Ladder(TriangleKeys, kw_only=True):
    tail: float | str | None = None


class _Compound(Section):
    count: dict[str, Any] | None = None
    claim: dict[str, Any] | None = None
    file: str | None = None


class _Payments(Section):
    payments: list[float]
    errors: tuple[float, ...] = ()


class _File(Section):
    years: int
    equity: float
    market: _Market
    assets: dict[str, dict[str, Any]]
    claims: dict[str, dict[str, Any]]
    tax_rate: Rate = Rate(0)
    risk_free_rate: Rate = Rate(0)
    costs: _Costs = field(default_factory=_Costs)
    dependence: _Dependence | None = None
    response: _Response | None = None
    rules: tuple[_Rule, ...] = ()
    reinsurance: tuple[_Cover, ...] = ()
    stop_at_ruin: bool = False
    reserves: dict[str, dict[str, Any]] = field(default_factory=dict)
    inflation: _Share | list[_Share] | dict[str, Any] = 0.0
    carry_forward: float = 0
    read: ReadKeys | None = None


def read_model(path: str | os.PathLike[str], *, options: ReadOptions | None = None) -> Model:
    """The model in a TOML file. `options` say how to read any table of samples that it names.

    >>> model = dfa.read_model(datasets.path("dfa_two_lines.toml"))
    >>> list(model.claims)
    ['own_damage', 'liability']
    """
    file, folder = read_toml(path, _File), Path(path).parent
    options = merged(file.read.options() if file.read else None, options)
    with prefixed(f"{path}: "):
        with prefixed("costs."):
            costs = Costs(**asdict(file.costs))
        with prefixed("response."):
            response = None if file.response is None else Response(**asdict(file.response))
        sources = [*file.assets, *file.claims, *file.reserves] + [INFLATION] * isinstance(
            file.inflation, dict
        )
        model = Model(
            years=file.years,
            equity=file.equity,
            tax_rate=file.tax_rate,
            risk_free_rate=file.risk_free_rate.checked("risk_free_rate", INTEREST),
            market=_market(file.market),
            costs=costs,
            assets={
                name: _asset(keys, f"assets.{name}", folder, options) for name, keys in file.assets.items()
            },
            claims={
                name: _claims(keys, f"claims.{name}", folder, options) for name, keys in file.claims.items()
            },
            dependence=None
            if file.dependence is None
            else _dependence(file.dependence, sources, folder, options),
            response=response,
            rules=[_rule(keys, place) for place, keys in enumerate(file.rules, 1)],
            reinsurance=[_cover(keys, place) for place, keys in enumerate(file.reinsurance, 1)],
            stop_at_ruin=file.stop_at_ruin,
            reserves={
                name: _reserves(x, f"reserves.{name}", folder, options) for name, x in file.reserves.items()
            },
            inflation=_inflation(file.inflation, folder, options),
            carry_forward=file.carry_forward,  # type: ignore[arg-type]
        )

    _query_amounts(model)
    joins: list[_Dependence | _Group] = [file.dependence, *file.dependence.groups] if file.dependence else []
    has_matrix = any(isinstance(keys.correlation, str | dict) for keys in joins)
    tables = [file.assets, file.claims, file.reserves, file.inflation]
    if file.read is not None and not has_matrix and not _names_table(tables):
        warn(f"{path}: [read] is not used, as the model names no file of samples or triangles; remove it")
    return model


def _names_table(keys: object) -> bool:
    if isinstance(keys, dict):
        return bool(keys.keys() & {"file", "triangles", "transactions"}) or _names_table(list(keys.values()))
    return isinstance(keys, list) and any(map(_names_table, keys))


def _query_amounts(model: Model) -> None:
    """Amounts far from the premium's size were likely meant as ratios of it, or are in another unit."""
    premium = model.market.volume * model._yearly("market.share", model.market.share)[0]
    claims = sum(source.distribution.mean() for source in model.claims.values())
    if premium > 0 and 0 < claims < math.inf and not 1 / _FAR < claims / premium < _FAR:
        warn(
            f"claims average {claims:,.6g} against premiums of {premium:,.6g}; give both as amounts in one "
            "unit, not as a loss ratio or in thousands"
        )
    for place, cover in enumerate(model.reinsurance, 1):
        small = min(3, premium / _FAR)
        if any(isinstance(x, StopLoss) and 0 < x.retention < small for x in cover.treaty._layers):
            warn(f"reinsurance[{place}].retention looks like a loss ratio, but is read as an amount")
        if 0 < np.max(cover.price or 0) < min(1, premium * 1e-5):
            warn(f"reinsurance[{place}].price is read as an amount; for a share of the premium, give rate")


def _shares(name: str, value: Any) -> Any:
    if isinstance(value, list):
        return [fraction(f"{name}[{i}]", item) for i, item in enumerate(value, 1)]
    return None if value is None else fraction(name, value)


def _market(keys: _Market) -> Market:
    with prefixed("market.cycle."):
        cycle = None if keys.cycle is None else Cycle(**asdict(keys.cycle))
    with prefixed("market."):
        previous = _shares("previous_share", keys.previous_share)
        return Market(
            keys.volume,
            _shares("share", keys.share),
            growth=keys.growth.checked("market.growth", GROWTH),
            previous_share=previous,
            cycle=cycle,
        )


def _split(table: dict[str, Any], own: str, at: str) -> tuple[Any, dict[str, Any]]:
    """A source's own key, and the keys of its distribution."""
    rest = dict(table)
    value = rest.pop(own, None)
    missing = [key for key in (own, "distribution") if key not in table]
    for key in rest:
        if (hint := suggestion(key, missing)).startswith("did"):
            raise InputError(f"unknown key {at}.{key}; {hint}")
    return value, rest


def _rates(keys: dict[str, Any], at: str, folder: Path, options: ReadOptions | None) -> Distribution:
    rates = {key: rate(f"{at}.{key}", keys[key]) for key in keys.keys() & {"mean", "value"}}
    found = from_keys(keys | rates, at, folder, options)
    if not isinstance(keys.get("std"), str) and 1.5 < found.std() < math.inf:
        warn(f'{at} has a standard deviation of {found.std():.0%}; write 5% as 0.05 or "5%"')
    return found


def _inflation(given: Any, folder: Path, options: ReadOptions | None) -> Any:
    if isinstance(given, dict):
        return _rates(given, "inflation", folder, options)
    if isinstance(given, list):
        return [rate(f"inflation[{year}]", x, GROWTH) for year, x in enumerate(given, 1)]
    return rate("inflation", given, GROWTH)


def _reserves(table: dict[str, Any], at: str, folder: Path, options: ReadOptions | None) -> Reserves:
    keys = dict(table)
    scale = number(f"{at}.scale_by", scale_of(f"{at}.scale_by", keys.pop("scale_by", None)), above=0)
    owed = _unscaled_reserves(keys, at, folder, options)
    with prefixed(f"{at}.scale_by: "):
        return Reserves([scale * x for x in owed.payments], [scale * x for x in owed.errors])


def _unscaled_reserves(table: dict[str, Any], at: str, folder: Path, options: ReadOptions | None) -> Reserves:
    if not table.keys() & {"triangles", "transactions"}:
        given = convert(table, _Payments, at=at)
        with prefixed(f"{at}."):
            return Reserves(given.payments, given.errors)
    from deplife.reserving import chain_ladder

    keys = convert(table, _Ladder, at=at)
    with prefixed(f"{at}: "), advising_keys():
        lines = keys.read(folder, options)
        if len(lines) > 1:
            raise InputError(f"{keys.file} has the lines {', '.join(lines)}; choose one with line")
        tail: dict[str, Any] = {} if keys.tail is None else {"tail": keys.tail}
        return Reserves.from_ladder(chain_ladder(*lines.values(), **tail))


def _asset(table: dict[str, Any], at: str, folder: Path, options: ReadOptions | None) -> Asset:
    weight, keys = _split(table, "weight", at)
    if weight is None:
        raise InputError(f"{at}.weight is missing")
    returns = _rates(keys, at, folder, options)
    if returns.support()[0] >= 0 and returns.median() > 0.8:
        warn(f"{at} has a median return of {returns.median():.0%}; give the return, not 1 plus the return")
    elif isinstance(mean := keys.get("mean", keys.get("value")), float) and abs(mean) > _HIGH_RETURN:
        warn(
            f'{at} has a mean return of {mean:.0%} a year; write {mean:g}% as "{mean:g}%", '
            f'or confirm it as "{100 * mean:g}%"'
        )
    with prefixed(f"{at}."):
        return Asset(_shares("weight", weight), returns)


def _compound(table: dict[str, Any], at: str, folder: Path, options: ReadOptions | None) -> Distribution:
    if not table.keys() & {"count", "claim", "file"} or "column" in table:
        raise InputError(f"{at}.distribution is missing; give the yearly total's, or a count and a claim")
    own = LineKeys(**asdict(convert(table, _Compound, at=at)))
    keys = own.with_its_file(f"{at}.", folder)
    for key in keys.given().keys() - {"count", "claim"}:
        raise InputError(
            f"{at}.file: {own.file} has {key}, but a source of claims takes only a count and a claim; "
            "its treaties go under [[reinsurance]], with on"
        )
    return keys.total(f"{at}.", folder, options)


def _claims(table: dict[str, Any], at: str, folder: Path, options: ReadOptions | None) -> Claims:
    growth, keys = _split(table, "growth", at)
    amounts = (
        from_keys(keys, at, folder, options)
        if "distribution" in keys
        else _compound(keys, at, folder, options)
    )
    with prefixed(f"{at}."):
        return Claims(amounts, growth=None if growth is None else rate("growth", growth, GROWTH))


def _dependence(
    keys: _Dependence, sources: list[str], folder: Path, options: ReadOptions | None
) -> Dependence | Copula:
    groups = []
    for place, group in enumerate(keys.groups, 1):
        with prefixed(f"dependence.groups[{place}]."):
            groups.append(_group(group, keys, folder, options))
    with prefixed("dependence."):
        if keys.file is not None:
            if keys != _Dependence(file=keys.file, members=keys.members):
                raise InputError("file holds the whole copula, so only members can go with it")
            copula = _saved_copula(keys.file, folder)
            own = {name.strip().casefold() for name in copula.labels or copula._columns}
            named = [source for source in sources if source.casefold() in own]
            members = keys.members or (named if len(named) == copula.dim < len(sources) else None)
            return copula if members is None else Dependence("independent", [Group(members, copula=copula)])
        if keys.correlation is not None:
            if keys.groups or keys.between:
                raise InputError(
                    "correlation is given, so there can be no groups or between; a group may have its own"
                )
            return Dependence("independent", [_correlated(keys, keys.members or sources, folder, options)])
        if keys.members is not None:
            raise InputError("members goes with file or correlation; with a tau, list them under groups")
        if keys.family is None and not (groups and all(x.family or x.copula for x in groups)):
            raise InputError("family is missing")
        family = keys.family or "independent"
        return Dependence(family, groups, between=keys.between, df=keys.df, survival=keys.survival)


def _group(keys: _Group, around: _Dependence, folder: Path, options: ReadOptions | None) -> Group:
    own = asdict(keys)
    file = own.pop("file")
    if own.pop("correlation") is None:
        return Group(**own, copula=file and _saved_copula(file, folder))
    if keys.tau is not None or file is not None:
        raise InputError("correlation is given, so there can be no tau or file")
    inherited = ["survival"] + ["family", "df"] * (keys.family is None)
    keys = replace(keys, **{key: getattr(around, key) for key in inherited if own[key] is None})
    return _correlated(keys, keys.members, folder, options)


def _correlated(
    keys: _Group | _Dependence, members: list[str], folder: Path, options: ReadOptions | None
) -> Group:
    with prefixed("correlation"), advising_keys():
        matrix, members = pair_figures(keys.correlation, members, folder, options, some=keys.members is None)
    own = {"family": keys.family, "df": keys.df, "survival": keys.survival, "corr": matrix}
    try:
        return Group(members, copula=names.build(own, len(members)))
    except InputError as error:
        raise InputError("correlation: " + re.sub(r"\bcorr\b", "correlation", str(error))) from None


def _saved_copula(file: str, folder: Path) -> Copula:
    with prefixed("file: "):
        return read_copula(folder / file)


def _rule(keys: _Rule, place: int) -> Rule:
    with prefixed(f"rules[{place}]."):
        steps = {k: x if x in (-1, 1) else rate(f"weights.{k}", x) for k, x in (keys.weights or {}).items()}
        return Rule(
            below=keys.below,
            above=keys.above,
            share=keys.share,
            weights={k: float(x) for k, x in steps.items()},
        )


def _cover(keys: _Cover, place: int) -> Cover:
    with prefixed(f"reinsurance[{place}]."):
        treaty = keys.build("stop_loss" if keys.on is None else "excess_of_loss")
        return Cover(treaty, price=keys.price, rate=_shares("rate", keys.rate), on=keys.on)
