"""The models of `deplife reserve`, and their ranges."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from deplife import reserving
from deplife._base import checks
from deplife._base.checks import Progress
from deplife._base.errors import ConvergenceError, InputError, warn
from deplife._base.result import amount
from deplife.cli._commands.reserve_options import Models
from deplife.cli._commands.reserve_report import Report, draw, records
from deplife.cli._output.result import Facts, Plot, Table
from deplife.reserving import Hidden, ReserveDistribution, Triangle

_GOF_REPLICATES = 500
_GOF_VALUES = 1000  # a test on more residuals than this would hold up the run
_DETAILS: tuple[Literal["origin", "calendar"], ...] = ("origin", "calendar")
_TITLES = {"predict": "Calibrated ranges", "bootstrap": "Bootstrap", "regression": "Copula regression"}


def add_models(
    report: Report, models: Models, squares: Mapping[str, Triangle] | None, seed: int, progress: Progress
) -> None:
    """`squares` are the completed triangles, if a back-test is to be on their lower halves."""
    lines, found = report.lines, dict[str, ReserveDistribution]()
    if models.chain_ladder_only and not (models.predict or models.bootstrap):
        return
    checks.integer("--draws", models.draws, minimum=1, maximum=reserving.MAX_DRAWS // len(lines))
    report.assumptions["Draws"] = models.draws
    if report.selects:
        warn(
            "the selection and the tail apply to the chain ladder and Bornhuetter–Ferguson only; the models "
            "use every cell, and stop at the last period"
        )
    first_table, first_plot = len(report.sections), len(report.plots)
    if not models.chain_ladder_only:
        found["regression"] = _add_regression(report, models, seed, progress)
    shared: Any = {"draws": models.draws, "rng": seed, "progress": progress}
    parts: dict[str, tuple[bool | None, Callable[[], ReserveDistribution]]] = {
        "bootstrap": (models.bootstrap, lambda: reserving.bootstrap(lines, **shared)),
        "predict": (
            models.predict,
            lambda: reserving.predict(lines, models.copula, adaptive=models.adaptive, **shared),
        ),
    }
    for key, (asked, simulate) in parts.items():
        if models.wants(asked) and (simulated := _unless_impossible(report, key, simulate, asked)):
            found[key] = simulated
            tables, picture = _ranges(report, key, simulated, models.probability)
            # The better a model's ranges have held, the sooner they are shown.
            report.sections[first_table:first_table] = tables
            report.plots.insert(first_plot, picture)
    if models.compare:
        hidden: Hidden = models.diagonals if squares is None else "lower"
        _add_comparison(report, squares or lines, hidden, models, seed, progress)
    _add_overview(report, found, models.probability)


def _unless_impossible(
    report: Report, key: str, simulate: Callable[[], ReserveDistribution], asked: bool | None
) -> ReserveDistribution | None:
    """A part that was not asked for does not stop the others."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            simulated = simulate()
    except (InputError, ConvergenceError) as error:
        if asked:
            raise
        report.notes.append(f"{key} is left out: {error}")
        report.data[key] = {"reason": str(error)}
        return None
    for doubt in caught:  # the regression has a copula too
        text = str(doubt.message).replace("the copula's", f"in {key}, the copula's")
        warnings.warn(text, doubt.category, stacklevel=1)
    return simulated


def _ranges(
    report: Report, key: str, simulated: ReserveDistribution, level: float
) -> tuple[list[Table], Plot]:
    """Its tables and its plot. Its figures go into the report's data."""
    by_line, year, title = simulated.to_frame(level=level), simulated._year_table(level), _TITLES[key]
    note = f"{len(simulated.total):,} draws; VaR and TVaR at {100 * level:g}%."
    data = {
        "draws": len(simulated.total),
        "level": level,
        "by_line": records(by_line),
        "one_year": records(year),
    }
    if len(report.lines) > 1:
        correlation = simulated.correlation
        pairs = np.atleast_1d(
            correlation if np.ndim(correlation) == 0 else correlation[np.triu_indices_from(correlation, 1)]
        )
        if len(known := pairs[~np.isnan(pairs)]):
            reach = " to ".join(dict.fromkeys(f"{x:.2f}" for x in (known.min(), known.max())))
            note += f" The lines' totals have a correlation of {reach}."
        data |= {"correlation": correlation, "copula": simulated.copula and simulated.copula.name}
    tables = [report.table(title, by_line.drop(columns="q75"), note=note, total=True)]
    note = "The year's payments plus the chain-ladder reserve after them. VaR and TVaR are above their mean."
    note += " This chain ladder is the plain one, with every link and no tail." * report.selects
    if report.selects:
        year = year.rename(columns={"chain_ladder": "plain_chain_ladder"})
    hidden = key != "predict"
    tables.append(report.table(f"{title} over one year", year, note=note, total=True, report_only=hidden))
    tables += _details(report, title, simulated, level, data)
    for name, frame in report.frames.items():
        means = simulated.margins[name].reserves if key == "predict" else simulated.by_origin(name).mean()
        frame[key] = np.append(means, means.sum())
    report.data[key] = data | {"notes": simulated.notes}
    report.notes += [note for note in simulated.notes if note not in report.notes]
    picture = partial(draw, "reserve_distribution", simulated, level=level)
    return tables, Plot(f"{title}: the total reserve", picture)


def _details(
    report: Report, title: str, simulated: ReserveDistribution, level: float, data: dict[str, Any]
) -> list[Table]:
    """The tables by origin and by calendar period, which are also put into `data`."""
    frames = {by: simulated.to_frame(by=by, level=level) for by in _DETAILS}
    data.update({f"by_{by}": records(frame) for by, frame in frames.items()})
    return [report.table(f"{title} by {by}", one, total=True, report_only=True) for by, one in frames.items()]


def _add_overview(report: Report, found: Mapping[str, ReserveDistribution], level: float) -> None:
    if not found:
        return
    error = report.stack.std_error[0] if len(report.lines) == 1 else np.nan
    reserve, subject = report.stack.reserve.sum(), "the chain ladder's reserve"
    rows = {"selected chain ladder" if report.selects else "chain ladder": [reserve, error, np.nan, np.nan]}
    if tail := sum(one.ultimate - one.ultimate / one.tail for one in report.ladders.values()):
        reserve -= tail
        subject += " without its tail"
        rows["the same without its tail"] = [reserve, np.nan, np.nan, np.nan]
    if together := report.data.get("multi_line"):
        rows["multi-line chain ladder"] = [together["reserve"], together["std_error"], np.nan, np.nan]
    for key, simulated in reversed(list(found.items())):
        figures = [simulated.mean(), simulated.std(), simulated.value_at_risk(level)]
        rows[_TITLES[key].lower()] = [*figures, simulated.one_year.value_at_risk(level)]
    columns = ["mean", "std", "value_at_risk", "one_year_value_at_risk"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("method")
    note = f"VaR is at {100 * level:g}%; that over one year is the rise above the mean."
    if "predict" in found:
        enough = np.mean(found["predict"].total <= reserve)
        note += (
            " Of these, the calibrated ranges have held best on real outcomes. By them, "
            f"{subject} is enough in {enough:.0%} of the draws."
        )
    note += " The models have no tail." * bool(tail) + report.unreserved()
    report.sections.insert(0, report.table("The total reserve by each method", table, note=note))


def _add_regression(report: Report, models: Models, seed: int, progress: Progress) -> ReserveDistribution:
    fit = reserving.fit(report.lines, **models.regression(list(report.lines)))
    simulated = fit.simulate(
        models.draws, rng=seed, model_uncertainty=models.model_uncertainty, progress=progress
    )
    report.notes += [note for note in fit.notes if note not in report.notes and note not in fit._doubts]
    report.assumptions.update({"Model": fit._title(), "Method": fit.method})
    _add_fit(report, fit, seed)
    _add_distribution(report, fit, simulated, models.probability)
    picture = partial(draw, "reserve_distribution", simulated, level=models.probability)
    report.plots.append(Plot("Copula regression: the total reserve", picture))
    for by in ("origin", "development", "calendar"):
        report.plots.append(Plot(f"Residuals by {by}", partial(draw, "residuals", fit, by=by)))
    return simulated


def _add_fit(report: Report, fit: reserving.ReserveFit, seed: int) -> None:
    margins, parameters = fit._lines_frame(), fit.to_frame()
    formats: dict[str, Any] = {
        "loglik": ".2f",
        "aic": ".2f",
        "bic": ".2f",
        "ks": ".3f",
        "ks_p_value": ".2f",
    }
    report.sections.append(report.table("Margins", margins, **formats))
    estimates = {"estimate": ".5g", "std_error": ".3g", "t": ".2f"}
    report.sections.append(Table("Parameters", parameters.reset_index(), formats=estimates, report_only=True))
    report.data.update(
        reserve=fit.reserve,
        has_mean=bool(np.isfinite(fit.reserve)),
        loglik=fit.loglik,
        aic=fit.aic,
        bic=fit.bic,
        margins=margins.to_dict("index"),
        parameters=records(parameters),
        notes=fit.notes,
    )
    facts: dict[str, object] = {
        "Model": fit._title(),
        "Reserve": amount(fit.reserve),
        "Log-likelihood": f"{fit.loglik:.4f}",
    }
    dependence = fit._dependence
    if fit.copula is not None:
        report.data["copula"] = {
            "family": fit.copula.name,
            "parameters": dependence.parameters,
            "std_errors": dependence.std_errors,
        }
    for name, value in dependence.parameters.items():
        facts[f"Copula's {name}"] = f"{value:.4f} (standard error {dependence.std_errors[name]:.3g})"
    if dependence.parameters and fit.pseudo_obs().size <= _GOF_VALUES:
        try:
            test = fit.gof(statistic="SnB", replicates=_GOF_REPLICATES, rng=seed)
        except ConvergenceError as error:
            report.notes.append(f"the copula is not tested, as a refit failed: {error}")
        else:
            facts["Test of the copula"] = f"SnB {test.statistic:.4f}, p = {test.p_value:.2f}"
            report.data["copula"].update(SnB=test.statistic, p_value=test.p_value)
    report.sections.append(Facts("Copula regression", facts))


def _add_distribution(
    report: Report, fit: reserving.ReserveFit, simulated: reserving.ReserveDistribution, level: float
) -> None:
    by_line = simulated.to_frame(level=level)
    note = f"{len(simulated.total):,} draws, each with a refit of the regression; "
    note += f"VaR and TVaR at {100 * level:g}%."
    if drifting := [name for name in fit.margins if name in simulated._simulation.drifts]:
        note += f" {simulated._drift_note().capitalize()} (--no-model-uncertainty)."
        report.assumptions["Drift in settlement"] = ", ".join(drifting)
    report.data["distribution"] = {
        "draws": len(simulated.total),
        "level": level,
        "by_line": records(by_line),
    }
    if len(fit.margins) > 1:
        benefits = {"var": simulated.diversification(level, measure="var")}
        if np.isfinite(simulated.mean()):
            benefits["tvar"] = simulated.diversification(level)
        report.data["distribution"]["diversification"] = benefits
        names = {"var": "VaR", "tvar": "TVaR"}
        savings = [f"{names[measure]} by {amount(benefit)}" for measure, benefit in benefits.items()]
        note += f" Diversification lowers {' and '.join(savings)}."
    report.sections.append(
        report.table("Predictive distribution", by_line.drop(columns="q75"), note=note, total=True)
    )
    report.sections += _details(
        report, "Predictive distribution", simulated, level, report.data["distribution"]
    )
    for name, frame in report.frames.items():
        margin = fit.margins[name]
        frame["model"] = np.append(margin.reserves, margin.reserve)


def _add_comparison(
    report: Report,
    lines: Mapping[str, Triangle],
    hidden: Hidden,
    models: Models,
    seed: int,
    progress: Progress,
) -> None:
    model = models.regression(list(lines))
    table = reserving.compare(lines, diagonals=hidden, progress=progress, **model)
    test = reserving.backtest(
        lines, diagonals=hidden, rng=seed, model_uncertainty=models.model_uncertainty, **model
    )
    report.data.update(comparison=records(table), backtest=records(test.to_frame()))
    what = {"lower": "the lower half", 1: "the last diagonal"}.get(hidden, f"the last {hidden} diagonals")
    failed = table["cell_error"].isna()
    reasons = " ".join(f"Left out: {reason}." for reason in table.loc[failed, "note"].unique())
    note = f"Errors are for {what}. A model with no mean predicts by its median. {reasons}".strip()
    shown = table[~failed].drop(columns="predictor").rename(index=lambda name: name.replace(" effect", ""))
    formats: dict[str, Any] = {"loglik": ".2f", "aic": ".2f", "cell_error": ".4f", "mse": ".2e"}
    report.sections.append(report.table("Models compared", shown, note=note, **formats))
    outcomes = test.to_frame()[["cells", "outcome", "predicted", "percentile"]]
    outcomes.insert(3, "median_draw", list(test._medians))
    note = f"The model is the regression ({test.fit._title()}), fitted without those cells. Predicted is its "
    note += f"{test.predictor}; {test._percentile_note()}."
    note += " --no-model-uncertainty stops the drift." * test._drifts
    report.sections.append(
        report.table(f"Back-test on {what}", outcomes, note=note, total=True, cells="d", percentile=".1%")
    )
    caption = "A point for each line and origin. They are not independent, so the band is only a guide."
    report.plots.append(
        Plot("Calibration", partial(draw, "calibration", test._origin_percentiles), caption=caption)
    )
