"""A distribution from a table of keys in a model file."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from deplife._base.checks import choice, number
from deplife._base.errors import InputError, suggestion
from deplife._base.quantities import MONEY
from deplife._files.reading.toml import rate
from deplife.distributions._base import Distribution
from deplife.distributions._derived.curve import Curve
from deplife.distributions._derived.mixture import Mixture, Spliced
from deplife.distributions._derived.payment import Payment, paid
from deplife.distributions._derived.truncated import Truncated, truncated
from deplife.distributions._discrete import Discrete
from deplife.distributions._draws import Sampled
from deplife.distributions._families.amounts import Exponential, Gamma, Lognormal, Normal, Uniform
from deplife.distributions._families.counts import Binomial, Geometric, NegativeBinomial, Poisson
from deplife.distributions._families.power_tails import GeneralizedPareto, Lomax, Pareto
from deplife.distributions._scipy import converted
from deplife.io import ReadOptions

_Forms = dict[tuple[str, ...], Callable[..., Distribution]]


def _amount(family: Any, with_mean_and_shape: Callable[[float, float], float] | None = None) -> _Forms:
    def from_moments(mean: float, std: float) -> Distribution:
        certain = number("std", std, minimum=0) == 0
        return Discrete([number("mean", mean)]) if certain else family.from_mean_std(mean, std)

    forms: _Forms = {family._fields: family, ("mean", "std"): from_moments}
    if with_mean_and_shape is not None:
        least = 0 if family is Gamma else 1
        forms["mean", "shape"] = lambda mean, shape: family(
            shape, with_mean_and_shape(number("mean", mean, above=0), number("shape", shape, above=least))
        )
    return forms


_WEIGHTS = re.compile(
    r"weights?|prob(?:ability)?|freq(?:uency)?|(?:claims?|loss)?counts?|n|(?:number|num|no|nr)of(?:claims|losses)"
    r"|nclaims|(?:annual|event)rate|(?:schaden)?anzahl|gewicht|adet|nombre|poids"
)
# The sets of keys that can describe each family.
_FAMILIES: dict[str, _Forms] = {
    "poisson": {("mean",): Poisson},
    "binomial": {("n", "p"): Binomial},
    "negative_binomial": {("k", "p"): NegativeBinomial, ("mean", "std"): NegativeBinomial.from_mean_std},
    "geometric": {("p",): Geometric},
    "gamma": _amount(Gamma, lambda mean, shape: shape / mean),
    "exponential": {("rate",): Exponential, ("mean",): lambda mean: Exponential.from_mean_std(mean, mean)},
    "normal": _amount(Normal),
    "lognormal": _amount(Lognormal),
    "lomax": _amount(Lomax, lambda mean, shape: mean * (shape - 1)),
    "pareto": _amount(Pareto, lambda mean, shape: mean * (shape - 1) / shape),
    "generalized_pareto": _amount(GeneralizedPareto) | {("shape", "scale"): GeneralizedPareto},
    "uniform": _amount(Uniform),
    "constant": {("value",): lambda value: Discrete([number("value", value)])},
    "discrete": {("values", "probabilities"): Discrete},
    "sample": {("values",): Sampled.of},
    "mixture": {("components", "weights"): Mixture},
    "spliced": {("body", "tail", "threshold", "weight"): Spliced},
}


@contextmanager
def prefixed(prefix: str) -> Iterator[None]:
    """Put the name of a file, or of a table in it, before the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(prefix + str(error)) from None


def from_keys(table: Mapping[str, Any], at: str, folder: Path, options: ReadOptions | None) -> Distribution:
    """The distribution that the table under the key `at` describes. A sample's file is in `folder`."""
    if not isinstance(table, Mapping):
        raise InputError(f'{at} is {table!r:.60}; expected a table such as {{ distribution = "gamma", … }}')
    keys = dict(table)
    if keys.keys() & {"deductible", "limit"}:
        deductible, limit = keys.pop("deductible", 0), keys.pop("limit", math.inf)
        whole = from_keys(keys, at, folder, options)
        with prefixed(f"{at}."):
            return _insured(whole, deductible, limit)
    if "truncation" in keys:
        least = number(f"{at}.truncation", keys.pop("truncation"))
        whole = from_keys(keys, at, folder, options)
        with prefixed(f"{at}.truncation: "):
            return truncated(whole, above=least)
    if "distribution" not in keys:
        raise InputError(f"{at}.distribution is missing; expected one of {', '.join(_FAMILIES)}")
    name = keys.pop("distribution")
    if isinstance(name, str) and name.startswith("scipy."):
        return _from_scipy(name.rpartition(".")[2], keys, at)
    name = choice(
        f"{at}.distribution", str(name).strip().lower().replace(" ", "_").replace("lised", "lized"), _FAMILIES
    )
    forms = dict(_FAMILIES[name])
    if name == "sample":
        forms["file", "column"] = lambda file, column: _read_sample(folder / str(file), str(column), options)
    known = {key for form in forms for key in form}
    for key, value in keys.items():
        if key not in known:
            raise InputError(f"unknown key {at}.{key}; {suggestion(key, sorted(known))}")
        if isinstance(value, str) and "%" in value and key not in ("file", "column"):
            keys[key] = rate(f"{at}.{key}", value)
        elif key in ("body", "tail"):
            keys[key] = from_keys(value, f"{at}.{key}", folder, options)
        elif key == "components" and isinstance(value, list):
            keys[key] = [from_keys(x, f"{at}.{key}[{i}]", folder, options) for i, x in enumerate(value, 1)]
    for form, build in forms.items():
        if set(form) == set(keys):
            with prefixed(f"{at}: " if name in ("discrete", "sample", "mixture") else f"{at}."):
                return build(**keys)
    wanted = ", or ".join(" and ".join(form) for form in forms)
    raise InputError(f"{at} has {' and '.join(keys) or 'no parameters'}; {name} takes {wanted}")


def _insured(loss: Distribution, deductible: float, limit: float) -> Distribution:
    deductible = number("deductible", deductible, minimum=0)
    limit = number("limit", limit, above=0, allow_infinity=True)
    if not deductible and loss.support()[0] < 0:  # a limit alone leaves gains as they are
        return loss if math.isinf(limit) else paid(loss, Curve((limit,), (limit,), (1.0, 0.0)))
    return paid(loss, Curve.layer(deductible, limit))


def with_key(
    loss: Distribution, key: str, value: float, changed: Callable[[Distribution], Distribution]
) -> Distribution | None:
    """A loss under a truncation or policy terms, with one of those set, or else with the loss `changed`."""
    if isinstance(loss, Truncated):
        if key == "truncation":
            return truncated(loss.loss, value, loss.up_to)
        return truncated(changed(loss.loss), loss.above, loss.up_to)
    if not isinstance(loss, Payment):
        return None
    terms = {
        "deductible": 0.0 if loss.curve.slopes[0] else loss.curve.xs[0],
        "limit": math.inf if loss.curve.slopes[-1] else loss.curve.ys[-1],
    }
    if key in terms and min(terms.values()) >= 0 and loss == _insured(loss.loss, **terms):
        return _insured(loss.loss, **terms | {key: value})
    return paid(changed(loss.loss), loss.curve)


def claim_in_words(loss: Distribution) -> str:
    """As `repr`, but one loss under several policies' terms is named once."""
    parts = loss.parameters["components"] if isinstance(loss, Mixture) else ()
    losses = {part.loss if isinstance(part, Payment) else part for part in parts}
    if len(parts) > 1 and len(losses) == 1:
        return f"{losses.pop()!r}, as paid under {len(parts)} sets of deductible and limit"
    return repr(loss)


def to_keys(loss: Distribution) -> dict[str, Any]:
    """The table from which `from_keys` makes a fitted distribution again."""
    if isinstance(loss, Truncated):
        return to_keys(loss.loss) | {"truncation": loss.above}
    if (frozen := getattr(loss, "frozen", None)) is not None:
        shapes = dict(zip((frozen.dist.shapes or "").split(", "), frozen.args, strict=False))
        return {
            "distribution": f"scipy.{frozen.dist.name}",
            **shapes,
            **{k: float(x) for k, x in frozen.kwds.items()},
        }
    name = next(name for name, forms in _FAMILIES.items() if type(loss) in forms.values())
    keys = {key: to_keys(x) if isinstance(x, Distribution) else x for key, x in loss.parameters.items()}
    return {"distribution": name, **keys}


def _from_scipy(name: str, keys: dict[str, Any], at: str) -> Distribution:
    from scipy import stats

    families = {
        k: v for k, v in vars(stats).items() if isinstance(v, stats.rv_continuous | stats.rv_discrete)
    }
    family = families[choice(f"{at}.distribution", name, families)]
    shapes = family.shapes.split(", ") if family.shapes else []
    more = ["loc", "scale"] if isinstance(family, stats.rv_continuous) else ["loc"]
    if not set(shapes) <= set(keys) <= {*shapes, *more}:
        raise InputError(f"{at} has {', '.join(keys)}; scipy.{name} takes {', '.join([*shapes, *more])}")
    return converted(family(**{key: number(f"{at}.{key}", value) for key, value in keys.items()}), at)


def _read_sample(path: Path, column: str, options: ReadOptions | None) -> Discrete:
    from deplife._files.cells.columns import key, typed
    from deplife._files.reading.table import Column, open_table

    losses = Column(column, quantity=MONEY)
    with open_table(path, options, expect=[losses]) as table:
        cells = table.first_cells()
        for header in table.numeric_headers():
            if (
                header != table.find(losses)
                and _WEIGHTS.fullmatch(key(header))
                and len(set(cells[header])) > 1
            ):
                table.doubt(
                    "weights",
                    f"each row counts as one loss, but column {header!r} looks like their weights. For "
                    f'weighted losses use distribution = "discrete"; otherwise give --ignore {typed(header)}',
                )
        return Sampled.of(table.read([losses])[column])
