"""The model file of `deplife aggregate`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import msgspec

from deplife._base import checks
from deplife._base.errors import InputError
from deplife._files.reading.toml import Section, rate, read_toml
from deplife.distributions import Count, Distribution, from_keys, prefixed
from deplife.io import ReadOptions
from deplife.risk import premiums
from deplife.risk._aggregate.totals import Compound, Total
from deplife.risk._reinsurance.treaties import ExcessOfLoss, QuotaShare, StopLoss, Treaty
from deplife.risk._utility import ExponentialUtility, LogUtility, PowerUtility, QuadraticUtility

if TYPE_CHECKING:
    from deplife.copulas import Copula

MAX_LINES = 100
MAX_TREATIES = 20


def fraction(name: str, value: float | str) -> float:
    """A share from 0 to 1, written as 0.8 or "80%"."""
    return checks.number(name, 1 if value == 1 else rate(name, value), minimum=0, maximum=1)


class TreatyKeys(Section):
    treaty: Literal["quota_share", "excess_of_loss", "stop_loss"]
    retained: float | str | None = None
    retention: float | None = None
    limit: float | None = None

    def build(self) -> Treaty:
        if self.treaty == "quota_share":
            if self.retained is None or self.retention is not None or self.limit is not None:
                raise InputError("treaty is a quota share, which takes retained, and no retention or limit")
            return QuotaShare(fraction("retained", self.retained))
        if self.retention is None or self.retained is not None:
            raise InputError(f"treaty is {self.treaty}, which takes retention and limit, and not retained")
        layer = ExcessOfLoss if self.treaty == "excess_of_loss" else StopLoss
        return layer(self.retention, math.inf if self.limit is None else self.limit)


class _Grid(Section):
    step: float | None = None
    size: int | None = None
    method: str = "fft"
    discretisation: str = "mean"


class _Line(Section):
    count: dict[str, Any] | None = None
    claim: dict[str, Any] | None = None
    reinsurance: tuple[TreatyKeys, ...] = ()
    grid: _Grid | None = None


class _ZeroUtility(Section):
    utility: Literal["exponential", "quadratic", "log", "power"]
    wealth: float
    beta: float | None = None


class _Premiums(Section):
    expected_value: float | str | None = None
    variance: float | None = None
    standard_deviation: float | None = None
    zero_utility: _ZeroUtility | None = None
    exponential: float | None = None
    esscher: float | None = None
    proportional_hazards: float | None = None
    wang: float | None = None


class _File(_Line):
    levels: tuple[float | str, ...] = (0.99, 0.995)
    premiums: _Premiums = msgspec.field(default_factory=_Premiums)
    lines: dict[str, _Line] | None = None
    dependence: dict[str, Any] | None = None


@dataclass(frozen=True)
class Line:
    """A line's gross total, what each treaty takes of it, and what is left."""

    gross: Total
    ceded: list[tuple[Treaty, Distribution]]
    retained: Distribution


@dataclass(frozen=True)
class AggregateModel:
    lines: dict[str, Line]
    levels: list[float]
    principles: dict[str, tuple[str, Callable[[Distribution], float]]]  # the parameter in words, and the rule
    copula: "Copula | None"
    draws: int


def read_aggregate(path: Path, options: ReadOptions | None = None) -> AggregateModel:
    file = read_toml(path, _File)
    with prefixed(f"{path}: "):
        levels = [
            checks.number("levels", fraction("levels", level), above=0, below=1) for level in file.levels
        ]
        if not levels:
            raise InputError("levels is empty; expected a list such as [0.99, 0.995]")
        principles = _principles(file.premiums)
        if file.lines is None:
            if file.dependence is not None:
                raise InputError("dependence joins several lines; give each under [lines.NAME]")
            return AggregateModel(
                {"total": _line(file, "", path, options, levels)}, levels, principles, None, 0
            )
        if file.count or file.claim or file.reinsurance or file.grid:
            raise InputError("with [lines.NAME], each count, claim, reinsurance and grid goes under its line")
        checks.integer("the number of lines", len(file.lines), minimum=1, maximum=MAX_LINES)
        if file.dependence is None and len(file.lines) > 1:
            raise InputError('dependence is missing; for independent lines give it family = "independent"')
        with prefixed("dependence: "):
            copula, draws = (
                (None, 0)
                if file.dependence is None
                else _joined(file.dependence, len(file.lines), path.parent)
            )
        lines = {k: _line(keys, f"lines.{k}.", path, options, levels) for k, keys in file.lines.items()}
        return AggregateModel(lines, levels, principles, copula, draws)


def _line(keys: _Line, at: str, path: Path, options: ReadOptions | None, levels: list[float]) -> Line:
    if keys.count is None or keys.claim is None:
        raise InputError(f"{at}{'count' if keys.count is None else 'claim'} is missing")
    count = from_keys(keys.count, f"{at}count", path.parent, options)
    if not isinstance(count, Count):
        raise InputError(
            f"{at}count is {count!r}; expected poisson, binomial, negative_binomial or geometric"
        )
    checks.integer(f"the number of treaties in {at}reinsurance", len(keys.reinsurance), maximum=MAX_TREATIES)

    def on_grid(loss: Any) -> Any:
        if keys.grid is None or not isinstance(loss, Total):
            return loss
        with prefixed(f"{at}grid: "):
            return loss._on_grid(max(levels), **msgspec.structs.asdict(keys.grid))

    gross = left = on_grid(Compound(count, from_keys(keys.claim, f"{at}claim", path.parent, options)))
    ceded = []
    for place, cover in enumerate(keys.reinsurance, 1):
        with prefixed(f"{at}reinsurance[{place}]: "):
            treaty = cover.build()
            taken, left = treaty.ceded(left), treaty.retained(left)
        ceded.append((treaty, on_grid(taken)))
        left = on_grid(left)
    return Line(gross, ceded, left)


def _principles(keys: _Premiums) -> dict[str, tuple[str, Callable[[Distribution], float]]]:
    chosen: dict[str, tuple[str, Callable[[Distribution], float]]] = {"net": ("", premiums.net)}
    for name, value in msgspec.structs.asdict(keys).items():
        if isinstance(value, _ZeroUtility):
            if (value.beta is None) != (value.utility == "log"):
                raise InputError("premiums.zero_utility takes beta for every utility but log")
            families = {
                "exponential": ExponentialUtility,
                "quadratic": QuadraticUtility,
                "power": PowerUtility,
            }
            with prefixed("premiums.zero_utility."):
                utility = LogUtility() if value.beta is None else families[value.utility](value.beta)
            words = value.utility + ("" if value.beta is None else f" {value.beta:g}")
            chosen[name] = words, partial(utility.minimum_premium, value.wealth)
        elif value is not None:
            key = f"premiums.{name}"
            least = 1 if name == "proportional_hazards" else 0
            size = checks.number(key, rate(key, value) if name == "expected_value" else value, minimum=least)
            chosen[name] = f"{size:g}", partial(_premium, name, size)
    return chosen


def _premium(name: str, parameter: float, loss: Distribution) -> float:
    return float(getattr(premiums, name)(loss, parameter))


def _joined(keys: dict[str, Any], dim: int, folder: Path) -> tuple["Copula", int]:
    from deplife.copulas import names

    if dim < 2:
        raise InputError("there is only one line to join")
    draws = checks.integer("draws", keys.get("draws", 1_000_000))
    return names.build(keys, dim, folder=folder, others=["draws"]), draws
