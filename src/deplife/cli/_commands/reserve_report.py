"""The tables, plots and JSON of `deplife reserve`."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from deplife import reserving
from deplife._base.checks import Progress
from deplife._base.errors import InputError
from deplife._base.result import amount
from deplife.cli._output.result import Facts, Plot, Result, Table
from deplife.reserving import Hidden, TailRule, Variance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DETAILED_LINES = 12  # with more triangles than this, only their totals are shown
_SHOWN_ORIGINS = 25
_GOF_REPLICATES = 500
_GOF_VALUES = 1000  # a test on more residuals than this would hold up the run


def _draw(name: str, subject: object, ax: "Axes", **options: Any) -> None:
    from deplife import plots

    getattr(plots, name)(subject, ax=ax, **options)


def _records(frame: pd.DataFrame) -> Any:
    return frame.reset_index().to_dict("records")


class Report:
    """Gathers one run's figures, starting from the chain ladder."""

    def __init__(self, lines: Mapping[str, reserving.Triangle], tail: TailRule, variance: Variance) -> None:
        self.lines, self.tail = lines, tail
        stack = reserving.chain_ladder(lines, tail=tail, variance=variance)
        usable = [name for name, reserve in zip(stack, stack.reserve, strict=True) if np.isfinite(reserve)]
        self.ladders = {name: stack[name] for name in usable or stack}
        self.frames = {name: ladder.to_frame() for name, ladder in self.ladders.items()}
        totals = stack.to_frame()
        self.money = ",.0f" if np.nanmax(np.abs(stack.reserve)) >= 1000 else ",.3f"
        shown = totals if stack.reasons else totals.drop(columns="reason")
        self.sections: list[Table | Facts | str] = [self._table("Chain ladder", shown)]
        self.plots: list[Plot] = []
        self.notes: list[str] = []
        self.assumptions: dict[str, object] = {"Chain ladder": f"volume-weighted, tail {tail}"}
        self.data: dict[str, Any] = {"chain_ladder": totals.to_dict("index")}
        for name, ladder in self.ladders.items():
            self.data["chain_ladder"][name].update(
                origins=ladder.triangle.origins,
                reserves=ladder.reserves,
                factors=ladder.factors,
                tail=ladder.tail,
                notes=ladder.notes,
            )
            if len(lines) <= _DETAILED_LINES:
                self.notes += [f"{name}: {note}" for note in ladder.notes]
                caption = "Dashed lines are the chain ladder's projections."
                self.plots.append(
                    Plot(f"Development of {name}", partial(_draw, "development", ladder), caption=caption)
                )

    def add_bornhuetter_ferguson(self, loss_ratio: Any) -> None:
        results = {}
        for name, frame in self.frames.items():
            try:
                found = reserving.bornhuetter_ferguson(self.lines[name], loss_ratio, tail=self.tail)
            except InputError as error:
                raise InputError(f"{name}: {str(error).removeprefix('triangle: ')}") from None
            frame["bornhuetter_ferguson"] = found.to_frame()["reserve"]
            results[name] = {"loss_ratio": found.loss_ratios[0], "reserve": found.reserve}
        self.data["bornhuetter_ferguson"] = results
        table = pd.DataFrame.from_dict(results, orient="index").rename_axis("line")
        self.sections.append(self._table("Bornhuetter–Ferguson", table, loss_ratio=".1%"))

    def add_model(
        self,
        model: Any,
        draws: int,
        level: float,
        model_uncertainty: bool | None,
        seed: int,
        progress: Progress,
    ) -> None:
        fit = reserving.fit(self.lines, **model)
        simulated = fit.simulate(draws, rng=seed, model_uncertainty=model_uncertainty, progress=progress)
        self.notes += [note for note in fit.notes if note not in self.notes and note not in fit._doubts]
        if self.tail != 1:
            self.notes.append("the tail applies to the chain ladder only; the model stops at the last period")
        if not fit.reserve and not any(t._future.any() for t in self.lines.values()):
            self.notes.append(
                "no cell is left to predict; --upper reserves the upper half of a completed square"
            )
        self.assumptions.update({"Model": fit._title(), "Method": fit.method, "Draws": draws})
        self._add_fit(fit, seed)
        self._add_distribution(fit, simulated, level)
        for by in ("origin", "development", "calendar"):
            self.plots.append(Plot(f"Residuals by {by}", partial(_draw, "residuals", fit, by=by)))
        self.plots.append(
            Plot("The total reserve", partial(_draw, "reserve_distribution", simulated, level=level))
        )

    def add_comparison(
        self,
        lines: Mapping[str, reserving.Triangle],
        hidden: Hidden,
        model: Any,
        model_uncertainty: bool | None,
        seed: int,
        progress: Progress,
    ) -> None:
        table = reserving.compare(lines, diagonals=hidden, progress=progress, **model)
        test = reserving.backtest(
            lines, diagonals=hidden, rng=seed, model_uncertainty=model_uncertainty, **model
        )
        self.data.update(comparison=_records(table), backtest=_records(test.to_frame()))
        what = {"lower": "the lower half", 1: "the last diagonal"}.get(hidden, f"the last {hidden} diagonals")
        failed = table["cell_error"].isna()
        reasons = " ".join(f"Left out: {reason}." for reason in table.loc[failed, "note"].unique())
        note = f"Errors are for {what}. A model with no mean predicts by its median. {reasons}".strip()
        shown = (
            table[~failed].drop(columns="predictor").rename(index=lambda name: name.replace(" effect", ""))
        )
        formats: dict[str, Any] = {"loglik": ".2f", "aic": ".2f", "cell_error": ".4f", "mse": ".2e"}
        self.sections.append(self._table("Models compared", shown, note=note, **formats))
        outcomes = test.to_frame()[["cells", "outcome", "predicted", "percentile"]]
        self.sections.append(
            self._table(f"Back-test on {what}", outcomes, total=True, cells="d", percentile=".1%")
        )
        caption = "A point for each line and origin. They are not independent, so the band is only a guide."
        self.plots.append(
            Plot("Calibration", partial(_draw, "calibration", test._origin_percentiles), caption=caption)
        )

    def by_origin(self) -> pd.DataFrame:
        table = pd.concat(
            {name: frame.iloc[:-1] for name, frame in self.frames.items()}, names=["line"]
        ).reset_index()
        return table.astype({"origin": str}).rename(columns={"reserve": "chain_ladder"})

    def result(self) -> Result:
        details = []
        if len(self.lines) <= _DETAILED_LINES:
            for name, frame in self.frames.items():
                ladder = frame[["latest", "ultimate", "reserve", "std_error", "one_year_error"]]
                long = len(frame) > _SHOWN_ORIGINS
                details.append(self._table(f"Chain ladder of {name}", ladder, total=True, report_only=long))
        sections = [*details, *self.sections, *(f"Note: {note}." for note in self.notes)]
        return Result("Reserves", sections, assumptions=self.assumptions, plots=self.plots, data=self.data)

    def _add_fit(self, fit: reserving.ReserveFit, seed: int) -> None:
        margins, parameters = fit._lines_frame(), fit.to_frame()
        formats: dict[str, Any] = {
            "loglik": ".2f",
            "aic": ".2f",
            "bic": ".2f",
            "ks": ".3f",
            "ks_p_value": ".2f",
        }
        self.sections.append(self._table("Margins", margins, **formats))
        estimates = {"estimate": ".5g", "std_error": ".3g", "t": ".2f"}
        self.sections.append(
            Table("Parameters", parameters.reset_index(), formats=estimates, report_only=True)
        )
        self.data.update(
            reserve=fit.reserve,
            has_mean=bool(np.isfinite(fit.reserve)),
            loglik=fit.loglik,
            aic=fit.aic,
            bic=fit.bic,
            margins=margins.to_dict("index"),
            parameters=_records(parameters),
            notes=fit.notes,
        )
        facts: dict[str, object] = {
            "Model": fit._title(),
            "Reserve": amount(fit.reserve),
            "Log-likelihood": f"{fit.loglik:.4f}",
        }
        dependence = fit._dependence
        if fit.copula is not None:
            self.data["copula"] = {
                "family": fit.copula.name,
                "parameters": dependence.parameters,
                "std_errors": dependence.std_errors,
            }
        for name, value in dependence.parameters.items():
            facts[f"Copula's {name}"] = f"{value:.4f} (standard error {dependence.std_errors[name]:.3g})"
        if dependence.parameters and fit.pseudo_obs().size <= _GOF_VALUES:
            test = fit.gof(statistic="SnB", replicates=_GOF_REPLICATES, rng=seed)
            facts["Test of the copula"] = f"SnB {test.statistic:.4f}, p = {test.p_value:.2f}"
            self.data["copula"].update(SnB=test.statistic, p_value=test.p_value)
        self.sections.append(Facts("Copula regression", facts))

    def _add_distribution(
        self, fit: reserving.ReserveFit, simulated: reserving.ReserveDistribution, level: float
    ) -> None:
        by_line = simulated.to_frame(level=level)
        note = f"{len(simulated.total):,} draws, each with a refit; VaR and TVaR at {100 * level:g}%."
        if drifting := [name for name in fit.margins if name in simulated._bootstrap.drifts]:
            note += f" {simulated._drift_note().capitalize()} (--no-model-uncertainty)."
            self.assumptions["Drift in settlement"] = ", ".join(drifting)
        self.data["distribution"] = {
            "draws": len(simulated.total),
            "level": level,
            "by_line": _records(by_line),
        }
        if len(fit.margins) > 1:
            benefits = {"var": simulated.diversification(level, measure="var")}
            if np.isfinite(simulated.mean()):
                benefits["tvar"] = simulated.diversification(level)
            self.data["distribution"]["diversification"] = benefits
            names = {"var": "VaR", "tvar": "TVaR"}
            savings = [f"{names[measure]} by {amount(benefit)}" for measure, benefit in benefits.items()]
            note += f" Diversification lowers {' and '.join(savings)}."
        self.sections.append(
            self._table("Predictive distribution", by_line.drop(columns="q75"), note=note, total=True)
        )
        for by in ("origin", "calendar"):
            table = simulated.to_frame(by=by, level=level)
            self.data["distribution"][f"by_{by}"] = _records(table)
            self.sections.append(
                self._table(f"Predictive distribution by {by}", table, total=True, report_only=True)
            )
        for name, frame in self.frames.items():
            margin = fit.margins[name]
            frame["model"] = np.append(margin.reserves, margin.reserve)

    def _table(
        self,
        title: str,
        frame: pd.DataFrame,
        *,
        note: str = "",
        total: bool = False,
        report_only: bool = False,
        **formats: Any,
    ) -> Table:
        numbers = frame.select_dtypes("number")
        vast = (numbers.replace(np.inf, 0).abs().max() >= 1e16).to_dict()
        money = {str(name): ".3e" if vast[name] else self.money for name in numbers}
        return Table(
            title,
            frame.reset_index(),
            formats=money | formats,
            note=note,
            total=total,
            report_only=report_only,
        )
