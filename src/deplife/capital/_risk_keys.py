"""The kinds of risk that a model file can hold."""

import contextlib
import math
import re
import warnings
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from deplife._base import checks
from deplife._base.checks import Progress
from deplife._base.errors import DeplifeWarning, InputError, warn
from deplife._base.quantities import MONEY
from deplife._base.result import amount
from deplife._files.options import merged
from deplife._files.reading.toml import ReadKeys, convert
from deplife.capital._tree import Loss
from deplife.copulas import in_words, names
from deplife.dfa import TriangleKeys, advising_keys, scale_of
from deplife.distributions import Draws, claim_in_words, from_keys, prefixed
from deplife.io import ReadOptions
from deplife.risk import LineKeys

if TYPE_CHECKING:
    from deplife.reserving import ReserveDistribution, Triangle

_GAIN = re.compile(
    r"(?i)(?<![a-z])(profit|gain|p&l|pnl|return|surplus|earnings|income|own.?funds|nav)(?![a-z])"
)


class Setting(NamedTuple):
    folder: Path
    options: ReadOptions
    level: float
    seed: int
    progress: Progress | None


class Risk(NamedTuple):
    loss: Loss
    words: str
    notes: tuple[str, ...] = ()


class _Reserves(TriangleKeys, kw_only=True):
    view: Literal["one-year", "one_year", "ultimate"]
    method: Literal["predict", "bootstrap"] = "predict"
    copula: str | dict[str, Any] | None = None
    draws: float = 100_000


class _Trend(ReadKeys, kw_only=True):
    file: str
    exposure: str | None = None
    model: str = "lee-carter"
    ages: tuple[int, int] | None = None
    years: tuple[int, int] | None = None


class _Book(ReadKeys, kw_only=True):
    book: str
    basis: str
    trend: str | _Trend | None = None
    draws: float = 20_000


class _Sample(ReadKeys, kw_only=True):
    distribution: str
    file: str
    column: str | list[str]


def read_risks(tables: dict[str, dict[str, Any]], setting: Setting) -> dict[str, Risk]:
    """Every risk's keys are checked first, and books are simulated last, so that a slip shows at once."""
    readers = {name: _reader(table, f"risks.{name}") for name, table in tables.items()}
    risks = {
        # A risk's seed follows its name, so that adding another leaves its draws alone.
        name: readers[name](setting._replace(seed=setting.seed + zlib.crc32(name.encode())))
        for name in sorted(tables, key=lambda name: "book" in tables[name])
    }
    return {name: risks[name] for name in tables}


def _reader(table: dict[str, Any], at: str) -> Callable[[Setting], Risk]:
    keys = dict(table)
    given = keys.pop("scale_by", None)
    scale = scale_of(f"{at}.scale_by", given)
    if keys.keys() & {"triangles", "transactions", "view"}:
        read = partial(_reserves, convert(keys, _Reserves, at=at), scale)
    elif keys.keys() & {"book", "basis"}:
        read = partial(_book, convert(keys, _Book, at=at))
    elif "distribution" in keys:
        read = partial(_distribution, keys)
    elif keys.keys() & {"count", "claim", "file"} and "column" not in keys:
        read = partial(_line, convert(keys, LineKeys, at=at))
    else:
        raise InputError(
            f"{at} has {', '.join(keys) or 'no keys'}; expected a distribution, a count and a claim, a "
            "line's file, triangles or transactions and a view, or a book and a basis"
        )
    if given is None and (gain := _GAIN.search(str(keys.get("column", "")))):
        warn(
            f"{at}.column has the word {gain[0]!r}, but a risk is a loss; give scale_by = -1 if larger is "
            "better, and scale_by = 1 if not"
        )
    return lambda setting: _scaled(read(at, setting), scale, at)


def _scaled(risk: Risk, scale: float, at: str) -> Risk:
    if scale == 1:
        return risk
    if not isinstance(risk.loss, Draws):
        checks.number(f"{at}.scale_by, of a distribution,", scale, above=0)
    with prefixed(f"{at}.scale_by: "):
        loss = scale * risk.loss
    return risk._replace(loss=loss, words=f"{risk.words}; times {scale:,.15g}")


def _distribution(keys: dict[str, Any], at: str, setting: Setting) -> Risk:
    is_sample = str(keys["distribution"]).strip().lower() == "sample"
    if not is_sample or "file" not in keys:
        found = from_keys(keys, at, setting.folder, setting.options)
        return Risk(Draws(keys["values"]) if is_sample and len(keys) == 2 else found, repr(found))
    from deplife._files.reading.table import Column, read_columns

    sample = convert(keys, _Sample, at=at)
    headers = [sample.column] if isinstance(sample.column, str) else sample.column
    with prefixed(f"{at}: "), advising_keys():
        columns = [Column(header, quantity=MONEY) for header in headers]
        rows = read_columns(setting.folder / sample.file, columns, merged(setting.options, sample.options()))
        draws = Draws({header: rows[header] for header in headers})
    return Risk(draws, f"{len(draws):,} draws of {', '.join(headers)} in {sample.file}")


def _line(keys: LineKeys, at: str, setting: Setting) -> Risk:
    line = keys.build(f"{at}.", setting.folder, setting.options, setting.level, setting.seed)
    words = [
        f"{line.total.count!r} claims of {claim_in_words(line.total.claim)}"
        + f", in {keys.file}" * bool(keys.file)
    ]
    if line.treaties:
        words.append("net of " + ", then ".join(treaty._in_words() for treaty in line.treaties))
    cost = line.cost
    if isinstance(cost, Draws):
        # The line is one risk, whatever its reinstatement premiums.
        flags = (["net"] * bool(lacking) for lacking in (cost._without_mean, cost._without_variance))
        return Risk(
            Draws._of(["net"], cost.total[:, None], *flags), "; ".join([*words, f"{len(cost):,} years"])
        )
    return Risk(cost, "; ".join(words))


def _reserves(keys: _Reserves, scale: float, at: str, setting: Setting) -> Risk:
    from deplife import reserving

    with prefixed(f"{at}: "), advising_keys():
        lines = keys.read(setting.folder, setting.options)
        shared: dict[str, Any] = {"draws": keys.draws, "rng": setting.seed, "progress": setting.progress}
        if keys.method == "bootstrap":
            if keys.copula is not None:
                raise InputError("copula is given, but the bootstrap joins the lines by their residuals")
            found, joined = reserving.bootstrap(lines, **shared), "joined by their residuals"
        else:
            found = reserving.predict(lines, _between_lines(keys, list(lines), setting), **shared)
            joined = f"joined by {in_words(found.copula, list(lines))}" if found.copula else ""
        draws = found.draws if keys.view == "ultimate" else found.one_year
        centre = _centre(keys, lines, found, scale)
    span = "to ultimate" if keys.view == "ultimate" else "over one year"
    words = f"the reserves of {', '.join(lines)} in {keys.file}, {span}" + f", {joined}" * (len(lines) > 1)
    return Risk(draws, f"{words}; {len(draws):,} draws by {keys.method}", (*centre, *found.notes))


def _centre(
    keys: _Reserves, lines: "dict[str, Triangle]", found: "ReserveDistribution", scale: float
) -> list[str]:
    """What the capital is measured from, which is seldom just the reserve that is held."""
    from deplife.reserving import chain_ladder

    mean = scale * (found.mean() if keys.view == "ultimate" else found.one_year_mean)
    if not math.isfinite(mean):
        return []
    words = f"its capital is measured from the model's mean of {amount(mean)}"
    if keys.view != "ultimate":
        words += " for a year's payments plus the reserve after them, which is taken off to leave a mean of 0"
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore", category=DeplifeWarning):
        ladder = scale * float(chain_ladder(lines).reserve.sum())
        side, need = ("less", "more") if ladder < mean else ("more", "less")
        words += (
            f". The chain ladder gives {amount(ladder)}, or {amount(abs(mean - ladder))} {side}; a firm that "
            f"holds that reserve needs that much {need} than the capital shown"
        )
    return [words]


def _between_lines(keys: _Reserves, lines: list[str], setting: Setting) -> Any:
    if keys.copula is not None and len(lines) == 1:
        raise InputError("copula is given, but there is only one line to join")
    if not isinstance(keys.copula, dict):
        return keys.copula or ("gaussian" if len(lines) > 1 else None)
    with prefixed("copula: "):
        return names.build(keys.copula, len(lines), folder=setting.folder)


def _book(keys: _Book, at: str, setting: Setting) -> Risk:
    from deplife import life

    folder, trend = setting.folder, None
    if keys.trend is not None:
        own = _Trend(file=keys.trend) if isinstance(keys.trend, str) else keys.trend
        with prefixed(f"{at}.trend: "), advising_keys():
            trend = life.fit_trend(
                folder / own.file,
                exposure=own.exposure and folder / own.exposure,
                model=own.model,
                ages=own.ages,
                years=own.years,
                options=merged(setting.options, own.options()),
            )
    with prefixed(f"{at}: "), advising_keys():
        run = life.simulate_book(
            folder / keys.book,
            folder / keys.basis,
            checks.integer("draws", keys.draws),
            trend=trend,
            options=merged(setting.options, keys.options()),
            rng=setting.seed,
            progress=setting.progress,
        )
    words = f"the value of {keys.book} on {keys.basis}; {len(run.total):,} draws of the lifetimes"
    if trend is None:
        return Risk(Draws(run.total), words)
    return Risk(run.draws, f"{words} and of the trend in {own.file}")
