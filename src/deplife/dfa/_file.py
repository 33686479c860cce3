"""Model files."""

import os
from pathlib import Path
from typing import Any

from msgspec import field
from msgspec.structs import asdict

from deplife._base.errors import InputError, suggestion, warn
from deplife._files.reading.toml import Rate, Section, rate, read_toml
from deplife.dfa._dependence import Dependence, Group
from deplife.dfa._model import Model
from deplife.dfa._parts import Asset, Claims, Costs, Cover, Cycle, Market, Response, Rule
from deplife.distributions import from_keys, prefixed
from deplife.io import ReadOptions
from deplife.risk import TreatyKeys, fraction

_Share = float | str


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


class _Dependence(Section):
    family: str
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


def read_model(path: str | os.PathLike[str], *, options: ReadOptions | None = None) -> Model:
    """The model in a TOML file. `options` say how to read any table of samples that it names.

    >>> model = dfa.read_model(datasets.path("dfa_two_lines.toml"))
    >>> list(model.claims)
    ['own_damage', 'liability']
    """
    file, folder = read_toml(path, _File), Path(path).parent
    with prefixed(f"{path}: "):
        with prefixed("costs."):
            costs = Costs(**asdict(file.costs))
        with prefixed("response."):
            response = None if file.response is None else Response(**asdict(file.response))
        return Model(
            years=file.years,
            equity=file.equity,
            tax_rate=file.tax_rate,
            risk_free_rate=file.risk_free_rate,
            market=_market(file.market),
            costs=costs,
            assets={
                name: _asset(keys, f"assets.{name}", folder, options) for name, keys in file.assets.items()
            },
            claims={
                name: _claims(keys, f"claims.{name}", folder, options) for name, keys in file.claims.items()
            },
            dependence=None if file.dependence is None else _dependence(file.dependence),
            response=response,
            rules=[_rule(keys, place) for place, keys in enumerate(file.rules, 1)],
            reinsurance=[_cover(keys, place) for place, keys in enumerate(file.reinsurance, 1)],
            stop_at_ruin=file.stop_at_ruin,
        )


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
            growth=keys.growth,
            previous_share=previous,
            cycle=cycle,
        )


def _split(table: dict[str, Any], own: str, at: str) -> tuple[Any, dict[str, Any]]:
    """A source's own key, and the keys of its distribution."""
    rest = dict(table)
    value = rest.pop(own, None)
    for key in rest:
        if (hint := suggestion(key, [own, "distribution"])).startswith("did") and key != "distribution":
            raise InputError(f"unknown key {at}.{key}; {hint}")
    return value, rest


def _asset(table: dict[str, Any], at: str, folder: Path, options: ReadOptions | None) -> Asset:
    weight, keys = _split(table, "weight", at)
    if weight is None:
        raise InputError(f"{at}.weight is missing")
    for key in keys.keys() & {"mean", "value"}:
        keys[key] = rate(f"{at}.{key}", keys[key])
    returns = from_keys(keys, at, folder, options)
    if returns.support()[0] >= 0 and returns.median() > 0.8:
        warn(f"{at} has a median return of {returns.median():.0%}; give the return, not 1 plus the return")
    with prefixed(f"{at}."):
        return Asset(_shares("weight", weight), returns)


def _claims(table: dict[str, Any], at: str, folder: Path, options: ReadOptions | None) -> Claims:
    growth, keys = _split(table, "growth", at)
    amounts = from_keys(keys, at, folder, options)
    with prefixed(f"{at}."):
        return Claims(amounts, growth=None if growth is None else rate("growth", growth))


def _dependence(keys: _Dependence) -> Dependence:
    groups = []
    for place, group in enumerate(keys.groups, 1):
        with prefixed(f"dependence.groups[{place}]."):
            groups.append(Group(group.members, group.tau))
    with prefixed("dependence."):
        return Dependence(keys.family, groups, between=keys.between, df=keys.df, survival=keys.survival)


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
        treaty: Any = keys.build()
        return Cover(treaty, price=keys.price, rate=_shares("rate", keys.rate))
