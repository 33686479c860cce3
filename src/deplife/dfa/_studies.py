"""Many runs on common random numbers: across copulas, along a parameter, and in search of capital."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any

from deplife._base import checks
from deplife._base.checks import Progress, Rng
from deplife._base.errors import InputError, suggestion, warn
from deplife._base.result import Section, Summarised, amount
from deplife.copulas import Copula
from deplife.dfa._dependence import Dependence
from deplife.dfa._model import Model
from deplife.dfa._parts import Asset, Claims, Cover, listed
from deplife.dfa._result import SOLVENCY_LEVEL, Result
from deplife.dfa._simulate import checked, run, warn_of_doubts
from deplife.distributions import (
    Amount,
    Discrete,
    Distribution,
    NegativeBinomial,
    prefixed,
    warn_if_thin,
    with_key,
)
from deplife.risk import QuotaShare

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

COPULAS = (
    "independent",
    "gaussian",
    *(f"t_{df}" for df in (1, 3, 5, 7, 9)),
    "gumbel",
    "gumbel_survival",
    "clayton",
    "clayton_survival",
    "frank",
)
MAX_RUNS = 1000
_FEWEST_RUINED = 100


def _table(
    models: Mapping[Any, Model],
    index: str,
    paths: int,
    rng: Rng,
    client: "Client | None",
    progress: Progress | None,
) -> "pd.DataFrame":
    import pandas as pd

    checks.integer("the number of runs", len(models), minimum=1, maximum=MAX_RUNS)
    warn_if_thin(SOLVENCY_LEVEL, paths)
    seed = checks.seed(rng)
    rows: list[dict[str, float | None]] = []

    def report(done: int, _total: int | None) -> None:
        if progress is not None:
            progress(len(rows) * paths + done, len(models) * paths)

    for model in models.values():
        warn_of_doubts(model)
        result = run(model, paths, seed, client, report)
        row: dict[str, float | None] = {}
        for name, value in result._values().items():
            row |= {name: value, f"{name}_std_error": result.std_errors[name]}
        rows.append(row)
    return pd.DataFrame(rows, index=pd.Index(list(models), name=index), dtype=float)


def compare(
    model: Model,
    copulas: Sequence[str] | Mapping[str, Dependence | Copula | None] | None = None,
    *,
    paths: int = 100_000,
    rng: Rng = None,
    client: "Client | None" = None,
    progress: Progress | None = None,
) -> "pd.DataFrame":
    """The measures under each of several copulas, a row each, with their standard errors.

    Names such as "gaussian", "t_3" and "gumbel_survival" keep the model's groups and taus; by default
    there are twelve. A dict gives each row any value of `Model.dependence`.

    >>> model = dfa.read_model(datasets.path("dfa_two_lines.toml"))
    >>> dfa.compare(model, ["independent", "gaussian"], rng=1)["ruin_probability"].round(2).tolist()
    [0.01, 0.03]
    """
    paths, models = checked(model, paths), {}
    if isinstance(copulas, Mapping):
        for name, dependence in copulas.items():
            with prefixed(f"{name}: "):
                models[name] = replace(model, dependence=dependence)
        return _table(models, "copula", paths, rng, client, progress)
    if not isinstance(model.dependence, Dependence) or not model.dependence.groups:
        raise InputError("the model has no dependence.groups, whose taus the copulas would share")
    for name in COPULAS if copulas is None else listed("copulas", copulas):
        try:
            models[name] = replace(model, dependence=model.dependence._named(str(name)))
        except InputError as error:
            if copulas is not None:
                raise
            warn(f"{name} is left out: {error}")
    return _table(models, "copula", paths, rng, client, progress)


def sweep(
    model: Model,
    parameter: str | Callable[[Model, float], Model],
    values: Iterable[float],
    *,
    paths: int = 100_000,
    rng: Rng = None,
    client: "Client | None" = None,
    progress: Progress | None = None,
) -> "pd.DataFrame":
    """The measures at each of the `values` of one parameter, a row each, on common random numbers.

    `parameter` is a key as in a model file, such as "equity", "claims.ordinary.std" or
    "dependence.groups[1].tau"; "tau" stands for every group's. As one asset's weight varies, the others
    keep their proportions. It may also be a function from the model and a value to a new model.

    >>> model = dfa.read_model(datasets.path("dfa_two_lines.toml"))
    >>> dfa.sweep(model, "tau", [0.1, 0.3, 0.5], rng=1)["epd"].is_monotonic_increasing
    True
    """
    paths, models = checked(model, paths), {}
    name = parameter if isinstance(parameter, str) else "value"
    for given in listed("values", values):
        value = checks.number("each of values", given)
        with prefixed(f"with {name} = {value:g}: "):
            models[value] = (
                _with(model, parameter, value) if isinstance(parameter, str) else parameter(model, value)
            )
            checked(models[value], paths)
    table = _table(models, name, paths, rng, client, progress)
    if len(table) > 1 and len(table.drop_duplicates()) == 1:
        warn(f"{name} changes nothing in this model over these values: every row of the sweep is the same")
    return table


def _with(model: Model, key: str, value: float) -> Model:
    dependence = model.dependence
    if key == "tau":
        if not isinstance(dependence, Dependence) or not dependence.groups:
            raise InputError("the model has no dependence.groups")
        return replace(
            model, dependence=replace(dependence, groups=[g._with_tau(value) for g in dependence.groups])
        )
    steps = re.findall(r"[^.\[\]]+", f"dependence.{key}" if key in ("between", "df") else key)
    if len(steps) == 3 and steps[::2] == ["assets", "weight"] and steps[1] in model.assets:
        rest = 1 - model._yearly(key, model.assets[steps[1]].weight)
        if not rest.all():
            raise InputError(
                f"{steps[1]} holds all the funds, so there are no other weights to keep in proportion"
            )
        chosen = replace(model.assets[steps[1]], weight=value)
        assets = {
            name: chosen
            if name == steps[1]
            else replace(x, weight=(x.weight / rest * (1 - value)).clip(0, 1).tolist())
            for name, x in model.assets.items()
        }
        return replace(model, assets=assets)
    changed: Model = _replaced(model, steps, value)
    return changed


def _replaced(part: Any, steps: list[str], value: float) -> Any:
    """`part` with the number at the end of `steps` replaced."""
    if not steps:
        if not (part is None or isinstance(part, int | float | tuple)) or isinstance(part, bool):
            raise InputError("the key does not name a number")
        return value
    key, rest = steps[0], steps[1:]
    if isinstance(part, tuple):
        place = checks.integer(
            "the place in a list", int(key) if key.isdecimal() else key, minimum=1, maximum=len(part)
        )
        return (*part[: place - 1], _replaced(part[place - 1], rest, value), *part[place:])
    if isinstance(part, dict):
        return part | {checks.choice("a name", key, part): _replaced(part[key], rest, value)}
    if isinstance(part, Distribution):
        inner = part.parameters.get(key)
        if inner is None and (derived := with_key(part, key, value, lambda x: _replaced(x, steps, value))):
            return derived
        if rest and isinstance(inner, Distribution | tuple):
            return type(part)(**part.parameters | {key: _replaced(inner, rest, value)})
        return _with_parameter(part, ".".join(steps), value)
    if isinstance(part, QuotaShare) and key == "retained" and not rest:
        return QuotaShare(value)
    if not is_dataclass(part) or isinstance(part, type | Copula):
        raise InputError(f"the model has nothing with the key {key!r}")
    names = [field.name for field in fields(part)]
    if key not in names and isinstance(part, Asset | Claims):
        return replace(part, distribution=_replaced(part.distribution, steps, value))
    if key not in names and isinstance(part, Cover):
        return replace(part, treaty=_replaced(part.treaty, steps, value))
    if key not in names:
        raise InputError(f"unknown key {key!r}; {suggestion(key, names)}")
    return replace(part, **{key: _replaced(getattr(part, key), rest, value)})


def _with_parameter(old: Distribution, key: str, value: float) -> Distribution:
    if isinstance(old, Discrete) and old.values.size == 1 and key in ("value", "mean"):
        return Discrete([value])
    if key in old.parameters:
        return type(old)(**(old.parameters | {key: value}))
    if isinstance(old, Amount | NegativeBinomial) and key in ("mean", "std"):
        moments = {"mean": old.mean(), "std": old.std(), key: value}
        return old.from_mean_std(value, value) if len(old.parameters) == 1 else old.from_mean_std(**moments)
    known = {*old.parameters, *(("mean", "std") if isinstance(old, Amount | NegativeBinomial) else ())}
    raise InputError(f"{old!r} has no parameter {key!r}; {suggestion(key, sorted(known))}")


@dataclass(frozen=True)
class RequiredEquity(Summarised):
    """The starting `equity` that gives a chosen ruin probability, and the `result` of starting with it.

    >>> model = dfa.read_model(datasets.path("dfa_two_lines.toml"))
    >>> round(dfa.required_equity(model, 0.01, paths=20_000, rng=1).result.ruin_probability, 3)
    0.01
    """

    equity: float
    std_error: float
    result: Result

    def _sections(self) -> Iterator[Section]:
        yield f"Starting equity {amount(self.equity)}, with a standard error of {amount(self.std_error)}"
        yield from self.result._sections()


def required_equity(
    model: Model,
    ruin_probability: float,
    *,
    paths: int = 100_000,
    rng: Rng = None,
    client: "Client | None" = None,
    progress: Progress | None = None,
) -> RequiredEquity:
    """The starting equity at which the chance of ruin over all the years falls to `ruin_probability`.

    It is found by about a dozen runs on the same random numbers. Management's triggers and the
    minimum capital stay at the amounts given. It is 0 if the insurer needs none.

    >>> model = dfa.read_model(datasets.path("dfa_two_lines.toml"))
    >>> round(dfa.required_equity(model, 0.01, paths=20_000, rng=1).equity, -8)
    400000000.0
    """
    from scipy.optimize import brentq

    paths = checked(model, paths)
    target = checks.number("ruin_probability", ruin_probability, above=0, maximum=0.5)
    if target * paths < _FEWEST_RUINED - 1e-6:
        raise InputError(
            f"paths is {paths:,}; a ruin probability of {target:g} needs at least "
            f"{math.ceil(_FEWEST_RUINED / target):,}, so that {_FEWEST_RUINED} are ruined"
        )
    model._warn_of_covers()
    seed, tried = checks.seed(rng), dict[float, float]()

    def report(done: int, _total: int | None) -> None:
        if progress is not None:
            progress(len(tried) * paths + done, None)

    @cache
    def result_at(equity: float) -> Result:
        result = run(replace(model, equity=equity), paths, seed, client, report)
        tried[equity] = result.ruin_probability
        return result

    def surplus(equity: float) -> float:
        """Positive where ruin is rarer than the target. Tails are nearly straight on this scale."""
        return math.log((target * paths + 0.5) / (result_at(equity).ruin_probability * paths + 0.5))

    if surplus(0.0) >= 0:
        return RequiredEquity(0.0, 0.0, result_at(0.0))
    low, high = 0.0, model.equity or result_at(0.0).epd / tried[0.0]
    while surplus(high) < 0:
        if tried[high] > tried[low] + 4 * math.sqrt(target / paths) or high > 1e29:
            raise InputError(
                f"no starting equity gives a ruin probability of {target:g}: the least found is "
                f"{min(tried.values()):.4g}. Returns under −100% ruin an insurer of any size"
            )
        low, high = high, 2 * high
    relative_error = math.sqrt((1 - target) / (target * paths))
    slope = (surplus(high) - surplus(low)) / (high - low)
    brentq(surplus, low, high, xtol=0.01 * relative_error / slope)
    equity = min(start for start, chance in tried.items() if chance <= target)
    # The slope nearby turns the error of the probability into that of the equity.
    width = min(10 * relative_error, 0.5) / slope
    low, high = max(equity - width, 0.0), equity + width
    rise = max(surplus(high) - surplus(low), relative_error)
    return RequiredEquity(equity, relative_error * (high - low) / rise, result_at(equity))
