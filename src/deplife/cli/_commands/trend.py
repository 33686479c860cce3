"""`deplife trend`: from a population's deaths to an improvement scale."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from deplife._base.errors import InputError
from deplife.cli._frame import Argument, Example, Option, Out, ReadOptions, given_or_example
from deplife.cli._output.result import Plot, Result, Table, Written

if TYPE_CHECKING:
    import pandas as pd

    from deplife.copulas import Copula
    from deplife.life import Trend

_WHO = {"male": "men", "female": "women", "all": "all lives"}


def trend(
    deaths: Annotated[
        Path | None,
        Argument("Year, age, sex, deaths and exposure; or the Human Mortality Database's Deaths_1x1."),
    ] = None,
    exposures: Annotated[Path | None, Argument("The Database's Exposures_1x1.")] = None,
    *,
    out: Out = None,
    model: Annotated[str, Option("NAME", "lee-carter or cbd.")] = "lee-carter",
    ages: Annotated[str | None, Option("FIRST-LAST", "The ages to fit; 55-89 of a whole population.")] = None,
    years: Annotated[str | None, Option("FIRST-LAST", "The years to fit; all of them.")] = None,
    copula: Annotated[str, Option("NAME", "What joins the sexes' steps.")] = "gaussian",
    example: Example = False,
    options: ReadOptions,
) -> Result:
    """Fit a trend to a population's mortality, and write it as an improvement scale."""
    from deplife import datasets, io, life

    if out is not None and out.suffix.lower() not in (".csv", ".tsv", ".parquet", ".xlsx"):
        raise InputError(f"--out is {out}; expected a .csv, .parquet or .xlsx file, which a basis can name")
    fitted = life.fit_trend(
        given_or_example(deaths, "DEATHS", example, datasets.path("population.csv")),
        exposure=exposures,
        model=model,
        ages=_span("--ages", ages, "55-89"),
        years=_span("--years", years, "1980-2019"),
        copula=copula,
        options=options,
    )
    sections = _sections(fitted)
    if out is not None:
        io.write(_scale(fitted), out)
        sections.append(Written(f"Scale written to {out}. In a basis: {_how_to_name(out, fitted)}."))
    return Result(
        fitted._title(),
        sections,
        assumptions={
            "Projection": "a random walk, whose drift and covariance are taken as known",
            "Other ages": "improve as the nearest age fitted",
        },
        plots=_plots(fitted),
        data=_data(fitted) | {"scale": None if out is None else str(out)},
    )


def _span(flag: str, text: str | None, sample: str) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"\s*(\d+)\s*(?:[-–:, ]|\.\.|to)\s*(\d+)\s*", text)):
        raise InputError(f"{flag} is {text!r}; expected the first and the last, such as {sample}")
    return int(match[1]), int(match[2])


def _scale(fitted: "Trend") -> dict[str, Any]:
    import numpy as np

    scales = {sex: fitted.improvement(sex) for sex in fitted.sexes}
    first = scales[fitted.sexes[0]]
    assert first.years is not None
    axes = {"age": np.repeat(first.ages, len(first.years)), "year": np.tile(first.years, len(first.ages))}
    return axes | {
        "improvement" if sex == "all" else sex: scale.rates.ravel() for sex, scale in scales.items()
    }


def _how_to_name(out: Path, fitted: "Trend") -> str:
    if len(fitted.sexes) == 1:
        return f'improvement = "{out.name}"'
    return f'improvement = {{ file = "{out.name}", column = "male" }}, and likewise "female"'


def _long_run(fitted: "Trend") -> "pd.DataFrame":
    """The first projected year's improvement at each age."""
    import pandas as pd

    year = len(fitted.years) - 1
    return pd.DataFrame(
        {"age": fitted.ages} | {sex: fitted.improvement(sex).rates[:, year] for sex in fitted.sexes}
    )


def _sections(fitted: "Trend") -> list[Table | str]:
    import numpy as np

    walk = fitted.drift.reset_index().assign(std_deviation=np.sqrt(np.diag(fitted.covariance)))
    fits = {"sex": list(fitted._logliks), "loglik": list(fitted._logliks.values())}
    rates = _long_run(fitted)
    step = next(step for step in (1, 5, 10, 20) if len(rates) <= 10 * step)
    shown = (rates.age % step == 0) | rates.age.isin([rates.age.min(), rates.age.max()])
    some = rates[shown].reset_index(drop=True)
    return [
        Table("Fit", fits, formats={"loglik": ",.4f"}),
        Table("Yearly steps", walk, formats={"drift": ".6g", "std_deviation": ".6g"}),
        *([] if fitted.copula is None else [f"The sexes' steps are joined by {fitted._joined()}."]),
        Table(f"Fall in q in {fitted.years[-1] + 1}", some, formats=dict.fromkeys(fitted.sexes, ".2%")),
    ]


def _data(fitted: "Trend") -> dict[str, object]:
    labels = [" ".join(label) for label in fitted.drift.index]
    return {
        "model": fitted.model,
        "ages": fitted.ages,
        "years": fitted.years,
        "loglik": fitted.loglik,
        "logliks": fitted._logliks,
        "parameters": {
            sex: {name: values.to_numpy() for name, values in own.items()}
            for sex, own in fitted.parameters.items()
        },
        "indices": labels,
        "drift": fitted.drift.to_numpy(),
        "covariance": fitted.covariance.to_numpy(),
        "copula": None if fitted.copula is None else _copula_data(fitted.copula),
        "improvement": _long_run(fitted),
    }


def _copula_data(copula: "Copula") -> dict[str, object]:
    from deplife.copulas import names

    keys = names.describe(copula)
    shape = {name: keys.pop(name) for name in ("family", "survival", "flip") if name in keys}
    return shape | {"parameters": keys, "tau": copula.tau}


def _plots(fitted: "Trend") -> list[Plot]:
    from deplife import plots

    def plot(title: str, draw: Any, which: str, caption: str = "") -> Plot:
        return Plot(title, lambda ax: draw(fitted, which, ax=ax), caption=caption)

    fan = "Observed and fitted rates, then the central path in bands of 50%, 80% and 95%."
    stripes = "Diagonal stripes are generations, which the model leaves out."
    shown = [name for name in fitted.parameters[fitted.sexes[0]] if name != "a"]
    return [
        *(plot(f"Mortality of {_WHO[sex]}", plots.mortality_fan, sex, fan) for sex in fitted.sexes),
        *(plot(f"The parameter {name}", plots.trend_indices, name) for name in shown),
        *(plot(f"Observed over fitted, {_WHO[s]}", plots.trend_residuals, s, stripes) for s in fitted.sexes),
    ]
