"""The result of a copula regression."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from deplife import copulas
from deplife._base.checks import Floats, Progress, Rng
from deplife._base.errors import InputError, warn
from deplife._base.lazy import pd
from deplife._base.result import Section, Summarised, amount, cells_of, figure, note_lines
from deplife.reserving._margins.effect import Effect
from deplife.reserving._margins.margin_fit import MarginFit, parameter_frame
from deplife.reserving._models.bootstrap import Bootstrap
from deplife.reserving._models.dependence import FittedCopula
from deplife.reserving._models.distribution import ReserveDistribution, distribution

_FAR_IN_TOTAL, _FAR_IN_A_LINE = 0.1, 0.2


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ReserveFit(Summarised):
    """Fitted margins and their copula.

    Attributes:
        margins: Each line's parameters, residuals and predictions.
        copula: The copula of a cell across the lines; None for a single line.
        loglik: The log-density of the loss ratios. With an "odp" margin there is none, and it is NaN.
        notes: The choices that were made, and any doubts.

    >>> lines = reserving.read_triangles(datasets.path("turkish_motor.csv"))
    >>> fit = reserving.fit(lines, margins="lognormal", copula="frank")
    >>> round(fit.reserve / 1e6), len(fit.simulate(1000, rng=1).total)
    (13045, 1000)
    """

    margins: Mapping[str, MarginFit]
    copula: copulas.Copula | None
    method: str
    effect: Effect | None
    loglik: float
    notes: tuple[str, ...]
    _dependence: FittedCopula
    _size: int
    _doubts: tuple[str, ...]  # the notes that were also warnings
    _chosen: frozenset[str]  # the lines whose margin was left to "auto"

    @property
    def reserve(self) -> float:
        """The sum of the future cells' means at the fitted parameters; infinite if they have none."""
        return sum(self.reserves.values())

    @property
    def reserves(self) -> dict[str, float]:
        """The same by line."""
        return {name: margin.reserve for name, margin in self.margins.items()}

    @property
    def parameters(self) -> dict[str, float]:
        """Every estimate, named as "liability.zeta" or "copula.theta"."""
        return {f"{owner}.{name}": x for owner, part in self._parts() for name, x in part.parameters.items()}

    @property
    def std_errors(self) -> dict[str, float]:
        """By the same names. An estimate on a boundary has none, and gets NaN."""
        return {f"{owner}.{name}": x for owner, part in self._parts() for name, x in part.std_errors.items()}

    @property
    def aic(self) -> float:
        return 2 * self._size - 2 * self.loglik

    @property
    def bic(self) -> float:
        cells = sum(margin._cells for margin in self.margins.values())
        return float(self._size * np.log(max(cells, 1)) - 2 * self.loglik)

    def simulate(
        self,
        n: int,
        *,
        rng: Rng = None,
        parameter_uncertainty: bool = True,
        model_uncertainty: bool | None = None,
        progress: Progress | None = None,
    ) -> ReserveDistribution:
        """The predictive distribution of the reserve, from `n` draws of every future cell.

        Args:
            parameter_uncertainty: Whether each draw first refits the model to a triangle simulated from it.
            model_uncertainty: Whether settlement may speed up or slow down across origins and calendar
                periods, as far as the triangle suggests. This moves the mean away from `reserve`. By default
                it applies, with parameter uncertainty, to lines whose margin was left to "auto", and warns if
                the mean moves by over a tenth, or a line's by a fifth.
        """
        simulated = distribution(self._bootstrap(rng, parameter_uncertainty, model_uncertainty), n, progress)
        if model_uncertainty is None and parameter_uncertainty and self._chosen:
            self._warn_of_drift(simulated)
        return simulated

    def gof(
        self,
        *,
        statistic: Literal["Sn", "SnB", "SnC"] = "Sn",
        replicates: int = 1000,
        rng: Rng = None,
        progress: Progress | None = None,
    ) -> "copulas.GoodnessOfFit":
        """Test the copula's family on the ranks of the residuals, as `copulas.gof` does."""
        if self.copula is None or self._dependence.form is None:
            raise InputError("there is no fitted copula to test: that takes two lines or more, and a family")
        return copulas.gof(
            self.copula,
            self.pseudo_obs(),
            statistic=statistic,
            replicates=replicates,
            df=self._dependence.form.df,
            rng=rng,
            progress=progress,
        )

    def pseudo_obs(self) -> Floats:
        """The residuals' ranks over n + 1, with a column for each line, in the cells that all lines share."""
        scores = np.column_stack([margin._scores.ravel() for margin in self.margins.values()])
        # Cells fitted exactly differ by rounding alone, and should tie.
        return copulas.pseudo_obs(np.round(scores[~np.isnan(scores).any(axis=1)], 9))

    def to_frame(self) -> "pd.DataFrame":
        """Every estimate with its standard error and t value, by line, and then the copula's."""
        frames = [parameter_frame(part.parameters, part.std_errors) for _, part in self._parts()]
        return pd.concat(frames, keys=[owner for owner, _ in self._parts()], names=["line"])

    def _sections(self) -> Iterator[Section]:
        yield from (f"Copula regression: {self._title()}", "", cells_of(self._lines_frame()), "")
        criteria = f"Log-likelihood {figure(self.loglik, '.4f')}, AIC {figure(self.aic, '.2f')}"
        yield f"{criteria}; reserve {amount(self.reserve)}"
        yield from ("", cells_of(self.to_frame()))
        if not np.isfinite(self.reserve):
            table = self.simulate(20_000, rng=0).to_frame().drop(columns=["mean", "std"])
            yield from ("", "The reserve has no mean. Its quantiles, from 20,000 draws:", cells_of(table))
        yield from note_lines(self.notes)

    def __repr__(self) -> str:
        loglik = "" if np.isnan(self.loglik) else f"loglik {self.loglik:.4f}, "
        return f"<ReserveFit {self._title()}: {loglik}reserve {amount(self.reserve)}>"

    def _parts(self) -> list[tuple[str, MarginFit | FittedCopula]]:
        return [*self.margins.items(), ("copula", self._dependence)]

    def _bootstrap(self, rng: Rng, refit: bool, model_uncertainty: bool | None) -> Bootstrap:
        if model_uncertainty is None:
            drifting = self._chosen if refit else frozenset()
        else:
            drifting = frozenset(self.margins if model_uncertainty else ())
        return Bootstrap(self.margins, self._dependence, rng, refit=bool(refit), drifting=drifting)

    def _warn_of_drift(self, simulated: ReserveDistribution) -> None:
        parts = [("all lines", simulated.draws, self.reserve, _FAR_IN_TOTAL)]
        parts += [(name, simulated.draws[name], x, _FAR_IN_A_LINE) for name, x in self.reserves.items()]
        for name, draws, reserve, far in parts:
            noise = 2 * draws.std() / len(draws) ** 0.5
            if len(draws) >= 100 and abs(draws.mean() - reserve) - noise > far * abs(reserve) > 0:
                whose = f" of {name}" if len(self.margins) > 1 else ""
                warn(
                    f"allowing for drift in the speed of settlement moves the mean reserve{whose} from "
                    f"{amount(reserve)} to {amount(draws.mean())}; set model_uncertainty "
                    "(--model-uncertainty or --no-model-uncertainty) to choose"
                )
                return

    def _title(self) -> str:
        parts = [" and ".join(dict.fromkeys(margin.family for margin in self.margins.values()))]
        form = self._dependence.form
        parts += [self.effect._title()] if self.effect else []
        parts += [f"{form.label if form else repr(self.copula)} copula"] if self.copula is not None else []
        return ", ".join(parts)

    def _lines_frame(self) -> "pd.DataFrame":
        rows = [(m.family, m.reserve, m.loglik, m.aic, m.bic, *m.ks_test()) for m in self.margins.values()]
        columns = ["margin", "reserve", "loglik", "aic", "bic", "ks", "ks_p_value"]
        return pd.DataFrame(rows, columns=columns, index=pd.Index(list(self.margins), name="line"))
