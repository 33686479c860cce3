"""How well models predict cells that were hidden from them."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias, TypedDict, Unpack

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats, Progress, Rng
from deplife._base.errors import ConvergenceError, DeplifeWarning, InputError, warn
from deplife._base.lazy import pd
from deplife._base.result import Section, Summarised, amount, cells_of, note_lines
from deplife.reserving._ladders.chain_ladder import ladder_of
from deplife.reserving._margins.calibrated import unusable_premium
from deplife.reserving._margins.effect import DISTRIBUTIONS, STRUCTURES, Effect
from deplife.reserving._models.bootstrap import resampling
from deplife.reserving._models.dependence import CopulaChoice
from deplife.reserving._models.distribution import ReserveDistribution, distribution
from deplife.reserving._models.fit import fit
from deplife.reserving._models.lines import Lines, require_alike
from deplife.reserving._models.predict import forecast
from deplife.reserving._models.reserve_fit import ReserveFit
from deplife.reserving._models.simulation import Simulation
from deplife.reserving._triangles.triangle import Mask, Triangle, named_lines

Fit: TypeAlias = ReserveFit | ReserveDistribution
Hidden: TypeAlias = int | Literal["lower"]

_OPTIONS = {"predict": {"copula", "fit_copula", "adaptive"}, "bootstrap": set()}

EFFECTS = (
    *(Effect(name, structure=structure) for structure in STRUCTURES for name in DISTRIBUTIONS),
    Effect("normal", by="calendar"),
)


class Model(TypedDict, total=False):
    """The arguments of `fit`."""

    margins: str | Mapping[str, str] | Sequence[str]
    copula: CopulaChoice
    method: Literal["ifm", "ml"]
    optimizer: Literal["newton", "bfgs", "dfp"]
    effect: Effect | None
    fit_copula: bool


class _Holdout(NamedTuple):
    """A line without its last diagonals, and the hidden cells that lie within its rows and columns."""

    past: Triangle
    cells: Mask
    outcomes: Floats
    exposure: Floats
    by_ladder: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Summarised):
    """A model's predictions of hidden cells. The errors pool all lines; `to_frame` has each line's.

    Attributes:
        fit: The model, fitted without the hidden cells; for "predict" and "bootstrap", their draws of those.
        cell_error: √(Σ(x − x̂)² / Σx̂²) over the increments.
        mse: The mean squared error of the loss ratios.
        predictor: "mean", or "median" where some line's model has no mean.
        outcome: The sum of the hidden increments, which `predicted` estimates.
        percentile: The share of simulated sums below the outcome, from 0 to 1, with ties counted half.

    >>> lines = reserving.read_triangles(datasets.path("turkish_motor.csv"))
    >>> test = reserving.backtest(lines, diagonals=3, rng=1)
    >>> test.to_frame()["chain_ladder_mse"].round(6).tolist()
    [0.000427, 2.3e-05, 0.000225]
    """

    fit: ReserveFit | ReserveDistribution
    cell_error: float
    mse: float
    chain_ladder_cell_error: float
    chain_ladder_mse: float
    predictor: str
    outcome: float
    predicted: float
    percentile: float
    _rows: Sequence[tuple[str, Mapping[str, Any]]]
    _origin_percentiles: Floats
    _medians: Sequence[float] = ()  # of the simulated sums, row by row
    _drifts: bool = False

    def to_frame(self) -> "pd.DataFrame":
        return pd.DataFrame(
            [row for _, row in self._rows], index=pd.Index([n for n, _ in self._rows], name="line")
        )

    def _sections(self) -> list[Section]:
        title = f"Back-test of {self.fit._title()}, predicting by the {self.predictor}"
        return [title, "", cells_of(self.to_frame()), *note_lines([self._percentile_note(), *self.fit.notes])]

    def _percentile_note(self) -> str:
        note = "the percentile is the outcome's place among the draws"
        if self._medians:
            note += f", whose median is {amount(self._medians[-1])} in total"
        drift = ". In those the speed of settlement may drift; in the predicted amounts it does not"
        return note + drift * self._drifts

    def __repr__(self) -> str:
        return (
            f"<Backtest: cell_error {self.cell_error:.4g} (chain ladder {self.chain_ladder_cell_error:.4g}), "
            f"percentile {self.percentile:.3f}>"
        )


def backtest(
    lines: Lines,
    *,
    diagonals: Hidden = 1,
    draws: int = 10_000,
    rng: Rng = None,
    using: Literal["fit", "predict", "bootstrap"] = "fit",
    model_uncertainty: bool | None = None,
    adaptive: bool = False,
    progress: Progress | None = None,
    **model: Unpack[Model],
) -> Backtest:
    """Hide the latest cells, fit the rest, and predict those whose origin and development period remain.

    Args:
        diagonals: How many to hide, or "lower" for the lower half of a completed square.
        draws: For the percentile of the outcome.
        using: The function whose model to test.
        model_uncertainty: As for `ReserveFit.simulate`.
        adaptive: As for `predict`.
        model: The arguments of `fit`, or the `copula` and `fit_copula` of `predict`.

    >>> lines = reserving.read_triangles(datasets.path("turkish_motor.csv"))
    >>> round(reserving.backtest(lines, margins="gamma", rng=1).cell_error, 3)
    0.114
    """
    held = _hold_out(named_lines(lines), diagonals)
    past = {name: part.past for name, part in held.items()}
    given = {**model, "model_uncertainty": model_uncertainty, "adaptive": adaptive or None}
    allowed = _OPTIONS.get(checks.choice("using", using, ("fit", *_OPTIONS)), set(given) - {"adaptive"})
    if unused := [name for name, value in given.items() if value is not None and name not in allowed]:
        raise InputError(f"{unused[0]} is given, but {using} takes no such argument")
    regression = fit(past, **model) if using == "fit" else None
    simulation: Simulation
    if regression is not None:
        simulation = regression._bootstrap(rng, refit=True, model_uncertainty=model_uncertainty)
    elif using == "predict":
        fit_copula = model.get("fit_copula", False)
        simulation = forecast(past, model.get("copula"), rng, fit_copula=fit_copula, adaptive=adaptive)
    else:
        simulation = resampling(past, rng)
    simulation.counted = {name: part.cells for name, part in held.items()}
    simulated = distribution(simulation, checks.integer("draws", draws, minimum=1), progress)
    fitted = regression or simulated
    rows = [(name, _scored({name: part}, fitted, simulated.by_line[name])) for name, part in held.items()]
    rows.append(("total", _scored(held, fitted, simulated.total)))
    by_origin = [
        p for name, part in held.items() for p in _origin_percentiles(part, simulated.by_origin(name))
    ]
    totals = {name: value for name, value in rows[-1][1].items() if name != "cells"}
    return Backtest(
        fitted,
        **totals,
        predictor=_predictor(fitted),
        _rows=rows,
        _origin_percentiles=np.array(by_origin),
        _medians=[float(np.median(sums)) for sums in (*simulated.by_line.values(), simulated.total)],
        _drifts=bool(simulation.drifts),
    )


def compare(
    lines: Lines,
    *,
    diagonals: Hidden = 1,
    effects: Effect | Iterable[Effect] = EFFECTS,
    progress: Progress | None = None,
    **model: Unpack[Model],
) -> "pd.DataFrame":
    """A row each for the chain ladder, the copula regression and the effect models.

    The reserve, log-likelihood and AIC come from all the data (the upper half, with diagonals="lower"), and
    the errors from `backtest`'s hidden cells. A model that the data rule out has the reason as its `note`.

    Args:
        effects: By default the twelve by cell, and a normal one by calendar period.
        model: The arguments of `fit`. An `effect` among them is added to `effects`.

    >>> lines = reserving.read_triangles(datasets.path("turkish_motor.csv"))
    >>> list(reserving.compare(lines, effects=reserving.Effect("normal", by="calendar")).index)
    ['chain ladder', 'copula regression', 'additive normal effect by calendar']
    """
    listed = [effects] if isinstance(effects, str) or not isinstance(effects, Iterable) else list(effects)
    for given in (*listed, model.get("effect")):
        if not isinstance(given, Effect | None):
            raise InputError(f'effects has {given!r}; expected ones such as Effect("gamma")')
    triangles = named_lines(lines)
    held = _hold_out(triangles, diagonals)
    whole = {name: part.past for name, part in held.items()} if diagonals == "lower" else triangles
    reserve = sum(ladder_of(name, triangle).reserve for name, triangle in whole.items())
    rows: dict[str, dict[str, Any]] = {
        "chain ladder": {"reserve": reserve, **_errors(held, None), "predictor": "mean"}
    }
    candidates = list(dict.fromkeys([None, *listed, model.get("effect")]))
    for done, effect in enumerate(candidates, 1):
        title = "copula regression" if effect is None else effect._title()
        rows[repr(effect) if title in rows else title] = _compared(whole, held, {**model, "effect": effect})
        if progress is not None:
            progress(done, len(candidates))
    columns = ["reserve", "loglik", "aic", "cell_error", "mse", "predictor", "note"]
    frame = pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="model"), columns=columns)
    return frame.fillna({"predictor": "", "note": ""})


def _compared(whole: Mapping[str, Triangle], held: Mapping[str, _Holdout], model: Model) -> dict[str, Any]:
    """One model's row, as far as the data allow."""
    past, row = {name: part.past for name, part in held.items()}, dict[str, Any]()
    if model["effect"] is not None:
        model["margins"] = "lognormal"
    try:
        with warnings.catch_warnings(action="ignore", category=DeplifeWarning):
            full = fit(whole, **model)
            row.update(reserve=full.reserve, note=_remarks(full))
            if all(margin.family not in ("mack", "odp") for margin in full.margins.values()):
                row.update(loglik=full.loglik, aic=full.aic)
            earlier = full if whole == past else fit(past, **model)
        row.update(_errors(held, earlier), predictor=_predictor(earlier))
    except (InputError, ConvergenceError) as error:
        if model["effect"] is None and not row:
            raise
        row["note"] = str(error)
    return row


def _hold_out(triangles: Mapping[str, Triangle], diagonals: Hidden) -> dict[str, _Holdout]:
    require_alike(triangles)
    held = {}
    for name, triangle in triangles.items():
        if isinstance(diagonals, str):
            checks.choice("diagonals", diagonals, ("lower",))
            past = triangle.upper()
        else:
            most = max(triangle._valuation, 1)
            past = triangle.drop_diagonals(checks.integer("diagonals", diagonals, minimum=1, maximum=most))
        increments = triangle.incremental[: past.shape[0], : past.shape[1]]
        cells = past._future & ~np.isnan(increments)
        if not cells.any():
            cause = "it is not a completed square" if diagonals == "lower" else "hide fewer diagonals"
            raise InputError(f"{name} has no hidden cell that could be predicted; {cause}")
        try:
            projected = np.diff(ladder_of(name, past).completed, axis=1, prepend=0.0)
        except InputError as reason:
            warn(f"the chain ladder's errors are NaN: {reason}")
            projected = np.full(past.shape, np.nan)
        held[name] = _Holdout(
            past, cells, increments[cells], _exposure(name, past)[np.nonzero(cells)[0]], projected[cells]
        )
    return held


def _exposure(name: str, triangle: Triangle) -> Floats:
    """A model that needs premiums refuses bad ones itself; the others go without, and so does `mse`."""
    return triangle._exposure(name) if unusable_premium(triangle) is None else np.ones(triangle.shape[0])


def _predictions(held: Mapping[str, _Holdout], fitted: Fit | None) -> Floats:
    return np.concatenate(
        [
            part.by_ladder if fitted is None else fitted.margins[name].predictions[part.cells]
            for name, part in held.items()
        ]
    )


def _errors(held: Mapping[str, _Holdout], fitted: Fit | None) -> dict[str, float]:
    """Of a fit, or of the chain ladder."""
    predictions = _predictions(held, fitted)
    misses = np.concatenate([part.outcomes for part in held.values()]) - predictions
    exposure = np.concatenate([part.exposure for part in held.values()])
    miss, size = float(np.hypot.reduce(np.abs(misses))), float(np.hypot.reduce(np.abs(predictions)))
    with np.errstate(over="ignore"):
        mse = float(np.mean((misses / exposure) ** 2))
    return {"cell_error": miss / size if size else np.inf if miss else 0.0, "mse": mse}


def _scored(held: Mapping[str, _Holdout], fitted: Fit, sums: Floats) -> dict[str, Any]:
    outcome = float(sum(part.outcomes.sum() for part in held.values()))
    return {
        "cells": sum(len(part.outcomes) for part in held.values()),
        "outcome": outcome,
        "predicted": float(_predictions(held, fitted).sum()),
        "percentile": _percentile(sums, outcome),
        **_errors(held, fitted),
        **{f"chain_ladder_{name}": value for name, value in _errors(held, None).items()},
    }


def _origin_percentiles(part: _Holdout, by_origin: "pd.DataFrame") -> list[float]:
    origins, sums = np.nonzero(part.cells)[0], by_origin.to_numpy()
    return [_percentile(sums[:, i], part.outcomes[origins == i].sum()) for i in np.unique(origins)]


def _percentile(draws: Floats, outcome: float) -> float:
    return float(np.mean(draws < outcome) + np.mean(draws <= outcome)) / 2


def _predictor(fitted: Fit) -> str:
    return "mean" if all(margin.has_mean for margin in fitted.margins.values()) else "median"


def _remarks(fitted: ReserveFit) -> str:
    effect = fitted.effect
    if effect is None:
        return fitted._title()
    remarks = [
        f"{scale} at 0"
        for scale in ("sigma", "spread")
        if any(scale in m.boundary for m in fitted.margins.values())
    ]
    remarks += ["not identified"] * (effect.by == "cell" and effect._is_gaussian)
    return "; ".join(remarks + ["no mean"] * (_predictor(fitted) == "median"))
