"""The measures of risk and return that a simulation gives, with their standard errors."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.result import Cells, Section, Summarised
from deplife.dfa._model import Model
from deplife.dfa._path_totals import DISTANCE, NEGATIVE, RUINED, Frame, Histogram, PathTotals
from deplife.distributions import Draws, elementwise, levels, thin_tail, warn_if_thin

if TYPE_CHECKING:
    import pandas as pd

SOLVENCY_LEVEL = 0.995
QUANTILES = (0.005, 0.05, 0.25, 0.5, 0.75, 0.95, 0.995)

# Each measure's words and format.
MEASURES = {
    "expected_gain": ("expected gain a year", ",.0f"),
    "gain_std": ("its standard deviation", ",.0f"),
    "ruin_probability": ("ruin probability", ".4%"),
    "years_in_ruin": ("years in ruin", ".6f"),
    "epd": ("expected policyholder deficit", ",.0f"),
    "sharpe": ("Sharpe ratio", ".4f"),
    "sharpe_ruin": ("gain over ruin probability", ",.0f"),
    "sharpe_epd": ("gain over deficit", ",.2f"),
    "value_at_risk": ("one-year VaR at 99.5%", ",.0f"),
    "tvar": ("one-year TVaR at 99.5%", ",.0f"),
}


class _NotKeptError(InputError, AttributeError):
    pass


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Summarised):
    """What `simulate` found. `std_errors` holds each measure's Monte Carlo standard error, by name.

    With G the mean final equity less the starting equity grown at the risk-free rate, the three
    Sharpe ratios divide G by the final equity's standard deviation, by `ruin_probability` and by
    `epd`. Each is None where its divisor is zero. `equity` holds the paths, if they were kept: one
    row each, from the start to the last year.

    >>> model = dfa.read_model(datasets.path("dfa_two_lines.toml"))
    >>> result = dfa.simulate(model, rng=1)
    >>> round(result.ruin_probability, 2), round(result.std_errors["ruin_probability"], 4)
    (0.03, 0.0005)
    """

    model: Model
    paths: int
    expected_gain: float
    gain_std: float
    ruin_probability: float
    years_in_ruin: float
    epd: float
    sharpe: float | None
    sharpe_ruin: float | None
    sharpe_epd: float | None
    std_errors: dict[str, float | None]
    equity: Floats | None
    _totals: PathTotals
    _frame: Frame

    def __repr__(self) -> str:
        return (
            f"Result(paths={self.paths}, expected_gain={self.expected_gain:.6g}, "
            f"gain_std={self.gain_std:.6g}, ruin_probability={self.ruin_probability:.4g}, epd={self.epd:.4g})"
        )

    @property
    def draws(self) -> Draws:
        """Each path's fall in equity over the first year, as a loss. It needs `keep_paths=True`."""
        if self.equity is None:
            raise _NotKeptError("the paths were not kept; simulate with keep_paths=True")
        return Draws._of(["fall in equity"], self.equity[:, :1] - self.equity[:, 1:2])

    def value_at_risk(self, level: ArrayLike = SOLVENCY_LEVEL) -> Any:
        """The quantile of the fall in equity over the first year, undiscounted."""
        first = Histogram(self._totals, self._frame, 0)
        return elementwise(
            lambda q: self.model.equity - first.quantile(1 - q), warn_if_thin(level, self.paths)
        )

    def tvar(self, level: ArrayLike = SOLVENCY_LEVEL) -> Any:
        """The mean of that fall's quantiles above `level`."""
        first = Histogram(self._totals, self._frame, 0)
        return elementwise(
            lambda q: [self.model.equity - first.shortfall(1 - p)[0] for p in q],
            warn_if_thin(level, self.paths),
        )

    def equity_quantiles(
        self, level: Sequence[float] = QUANTILES, *, std_errors: bool = False
    ) -> "pd.DataFrame":
        """Quantiles of equity, a row for each year from 0 and a column for each level; or their errors."""
        import pandas as pd

        chosen = levels(level).ravel()
        warn_if_thin(np.maximum(chosen, np.minimum(1 - chosen, 1 - 1e-15)), self.paths)
        years = [Histogram(self._totals, self._frame, year) for year in range(self.model.years)]
        rows = [year.quantile_error(chosen) if std_errors else year.quantile(chosen) for year in years]
        start = np.full(chosen.size, 0.0 if std_errors else self.model.equity)
        return pd.DataFrame([start, *rows], index=pd.RangeIndex(len(rows) + 1, name="year"), columns=chosen)

    def by_year(self) -> "pd.DataFrame":
        """Each year's `mean` equity, and the chances that it is `negative` and of being `ruined` by then."""
        import pandas as pd

        means = self._totals.years / self.paths
        columns = {
            "mean": np.append(
                self.model.equity, self._frame.centres + self._frame.scales * means[:, DISTANCE]
            ),
            "negative": np.append(0.0, means[:, NEGATIVE]),
            "ruined": np.append(0.0, means[:, RUINED]),
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(self.model.years + 1, name="year"))

    def to_frame(self) -> "pd.DataFrame":
        """Each measure's `value` and `std_error`. A ratio with nothing to divide by is missing."""
        import pandas as pd

        warn_if_thin(SOLVENCY_LEVEL, self.paths)
        columns = {"value": self._values(), "std_error": self.std_errors}
        return pd.DataFrame(columns, dtype=float).rename_axis("measure")

    def _sections(self) -> Iterator[Section]:
        yield f"{self.paths:,} paths of {self.model.years} years; copula: {self.model._copula_name()}"
        yield Cells(["measure", "value", "standard error"], self._rows())
        if note := self._note():
            yield note
        if reason := thin_tail(SOLVENCY_LEVEL, self.paths):
            yield f"For VaR and TVaR, the {reason}."

    def _values(self) -> dict[str, float | None]:
        first, tail = Histogram(self._totals, self._frame, 0), 1 - SOLVENCY_LEVEL
        lows = {"value_at_risk": float(first.quantile(np.array(tail))), "tvar": first.shortfall(tail)[0]}
        return {k: self.model.equity - lows[k] if k in lows else getattr(self, k) for k in MEASURES}

    def _format(self, name: str) -> str:
        spec = MEASURES[name][1]
        if spec != ",.0f":
            return spec
        # Five digits of the insurer's size, and three of a deficit that is small beside it.
        sizes = [(max(self.model.equity, abs(self.expected_gain)), 5)]
        if name == "sharpe_ruin":
            sizes = [(abs(self.sharpe_ruin or 0), 5)]
        elif name == "epd":
            sizes.append((self.epd, 3))
        places = [digits - 1 - math.floor(math.log10(x)) for x, digits in sizes if 0 < x < math.inf]
        return f",.{min(max([0, *places]), 6)}f"

    def _rows(self) -> list[tuple[str, str, str]]:
        rows = []
        for name, value in self._values().items():
            words, spec = MEASURES[name][0], self._format(name)
            if value is None:
                rows.append((words, "no spread" if name == "sharpe" else "no ruined path", ""))
            else:
                rows.append((words, format(value, spec), format(self.std_errors[name], spec)))
        return rows

    def _note(self) -> str:
        ruined = round(self.ruin_probability * self.paths)
        if ruined == 0:
            bound = -math.expm1(math.log(0.05) / self.paths)
            return f"No path was ruined, so the ruin probability is under {bound:.2g} with 95% confidence."
        if ruined < 30:
            return f"The measures of ruin rest on {ruined} ruined path{'s' * (ruined > 1)}; run more paths."
        return ""


def result_of(model: Model, paths: int, totals: PathTotals, frame: Frame, equity: Floats | None) -> Result:
    """The measures from the running totals. The ratios' errors are by the delta method."""
    d2, d3, d4, years, years2, epd, epd2, d_ruin, d_epd = (totals.sums / paths).tolist()
    d, ruin = (totals.years[-1, [DISTANCE, RUINED]] / paths).tolist()
    centre, scale = float(frame.centres[-1]), float(frame.scales[-1])
    m2 = max(d2 - d * d, 0)
    m3 = d3 - 3 * d * d2 + 2 * d * d * d
    m4 = d4 - 4 * d * d3 + 6 * d * d * d2 - 3 * d * d * d * d
    final, std = centre + scale * d, scale * math.sqrt(m2)
    gain = final - model.equity * (1 + model.risk_free_rate) ** model.years

    def error(variance: float) -> float:
        return math.sqrt(max(variance, 0) / (paths - 1))

    def ratio(mean: float, variance: float, covariance: float) -> tuple[float | None, float | None]:
        """The gain over a measure, given its paths' variance and their covariance with final equity."""
        if mean == 0:
            return None, None
        value = gain / mean
        return value, error(std * std - 2 * value * covariance + value * value * variance) / mean

    std_variance = scale * scale * (m4 - m2 * m2) / (4 * m2) if m2 else 0.0
    std_covariance = scale * scale * m3 / (2 * math.sqrt(m2)) if m2 else 0.0
    found: dict[str, tuple[Any, float | None]] = {
        "expected_gain": ((final - model.equity) / model.years, error(std * std) / model.years),
        "gain_std": (std / model.years, error(std_variance) / model.years),
        "ruin_probability": (ruin, error(ruin * (1 - ruin))),
        "years_in_ruin": (years, error(years2 - years * years)),
        "epd": (epd, error(epd2 - epd * epd)),
        "sharpe": ratio(std, std_variance, std_covariance),
        "sharpe_ruin": ratio(ruin, ruin * (1 - ruin), scale * (d_ruin - d * ruin)),
        "sharpe_epd": ratio(epd, epd2 - epd * epd, scale * (d_epd - d * epd)),
    }
    first, tail = Histogram(totals, frame, 0), 1 - SOLVENCY_LEVEL
    errors = {name: std_error for name, (_, std_error) in found.items()}
    errors |= {"value_at_risk": float(first.quantile_error(np.array(tail))), "tvar": first.shortfall(tail)[1]}
    values = {name: value for name, (value, _) in found.items()}
    return Result(
        model=model, paths=paths, std_errors=errors, equity=equity, _totals=totals, _frame=frame, **values
    )
