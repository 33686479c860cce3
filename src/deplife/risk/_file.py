"""The model file of `deplife aggregate`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import msgspec

from deplife._base import checks
from deplife._base.errors import InputError
from deplife._files.options import merged
from deplife._files.reading.toml import ReadKeys, Section, rate, read_toml
from deplife.distributions import Distribution, prefixed
from deplife.io import ReadOptions
from deplife.risk import premiums
from deplife.risk._reinsurance.keys import fraction
from deplife.risk._reinsurance.line import Line, LineKeys
from deplife.risk._utility import ExponentialUtility, LogUtility, PowerUtility, QuadraticUtility

if TYPE_CHECKING:
    from deplife.copulas import Copula

MAX_LINES = 100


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


class _File(LineKeys):
    levels: tuple[float | str, ...] = (0.99, 0.995)
    premiums: _Premiums = msgspec.field(default_factory=_Premiums)
    lines: dict[str, LineKeys] | None = None
    dependence: dict[str, Any] | None = None
    read: ReadKeys | None = None


@dataclass(frozen=True)
class AggregateModel:
    lines: dict[str, Line]
    levels: list[float]
    principles: dict[str, tuple[str, Callable[[Distribution], float]]]  # the parameter in words, and the rule
    copula: "Copula | None"
    draws: int


def read_aggregate(path: Path, options: ReadOptions | None = None, seed: int = 1) -> AggregateModel:
    file = read_toml(path, _File)
    options = merged(file.read.options() if file.read else None, options)
    with prefixed(f"{path}: "):
        levels = [
            checks.number("levels", fraction("levels", level), above=0, below=1) for level in file.levels
        ]
        if not levels:
            raise InputError("levels is empty; expected a list such as [0.99, 0.995]")
        principles, keys = _principles(file.premiums), _lines(file)
        with prefixed("dependence: "):
            joined = (
                (None, 0) if file.dependence is None else _joined(file.dependence, list(keys), path.parent)
            )
        lines = {
            name: line.build(
                f"lines.{name}." if file.lines else "", path.parent, options, max(levels), seed + k
            )
            for k, (name, line) in enumerate(keys.items())
        }
        return AggregateModel(lines, levels, principles, *joined)


def _lines(file: _File) -> dict[str, LineKeys]:
    if file.lines is None:
        if file.dependence is not None:
            raise InputError("dependence joins several lines; give each under [lines.NAME]")
        return {"total": file}
    if file.given():
        raise InputError("with [lines.NAME], each count, claim, reinsurance and grid goes under its line")
    checks.integer("the number of lines", len(file.lines), minimum=1, maximum=MAX_LINES)
    if file.dependence is None and len(file.lines) > 1:
        raise InputError('dependence is missing; for independent lines give it family = "independent"')
    return file.lines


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


def _joined(keys: dict[str, Any], lines: list[str], folder: Path) -> tuple["Copula", int]:
    from deplife.copulas import in_order, names

    if len(lines) < 2:
        raise InputError("there is only one line to join")
    draws = checks.integer("draws", keys.get("draws", 1_000_000))
    copula = names.build(keys, len(lines), folder=folder, others=["draws"])
    return in_order(copula, lines) if copula.labels else copula, draws
