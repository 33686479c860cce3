"""deplife dfa: an insurer's equity over the years, across copulas and along a parameter."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from deplife._base.errors import InputError, warn
from deplife._base.result import amount
from deplife.cli._frame import (
    Argument,
    Example,
    Option,
    Out,
    Progress,
    ReadOptions,
    Scheduler,
    Workers,
    given_or_example,
    rate,
)
from deplife.cli._output.result import Facts, Plot, Result, Table, Written

if TYPE_CHECKING:
    import pandas as pd

    from deplife import dfa as analysis

_COLUMNS = {
    "expected_gain": "gain",
    "gain_std": "its std",
    "ruin_probability": "ruin",
    "ruin_probability_std_error": "±",
    "years_in_ruin": "years in ruin",
    "epd": "deficit",
    "epd_std_error": "± ",
    "sharpe": "Sharpe",
    "value_at_risk": "VaR 99.5%",
}


def dfa(
    model: Annotated[
        Path | None,
        Argument("A TOML file; `deplife example dfa DIR` writes two.", metavar="MODEL"),
    ] = None,
    *,
    paths: Annotated[int, Option("N", "How many paths to simulate, such as 1e6.")] = 100_000,
    copula: Annotated[
        list[str] | None,
        Option("NAME", "Use this family, such as t_3 or gumbel_survival. Repeat it to compare."),
    ] = None,
    compare: Annotated[bool, Option(None, "Compare twelve copulas at the same taus.")] = False,
    sweep: Annotated[
        str | None,
        Option("KEY=VALUES", "Vary a key: tau=0.1,0.3,0.5 or tau=0.1:0.5:0.1."),
    ] = None,
    ruin_target: Annotated[
        str | None,
        Option("P", "Find the starting equity for this ruin probability, such as 0.5%."),
    ] = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    out: Out = None,
    example: Example = False,
    options: ReadOptions,
    seed: int,
    progress: Progress,
) -> Result:
    """Simulate an insurer's balance sheet: its gain, its chance of ruin and the capital it needs."""
    from deplife import datasets, dfa as analysis
    from deplife._base.cluster import connect

    file = given_or_example(model, "MODEL", example, datasets.path("dfa_assets_and_claims.toml"))
    insurer = analysis.read_model(file, options=options)
    count = analysis.checked(insurer, paths)
    asked = _asked(copula or [], compare, sweep, ruin_target, out)
    if copula and not asked.compared:
        insurer = _under(insurer, copula[0])
    with connect(scheduler, workers) as client:
        found = _run(insurer, asked, paths=count, rng=seed, client=client, progress=progress)
    return _shown(found, asked, out)


class _Asked(NamedTuple):
    copulas: list[str]
    compared: bool
    sweep: tuple[str, list[float]] | None
    ruin_target: float | None


class _Found(NamedTuple):
    result: "analysis.Result"
    comparison: "pd.DataFrame | None"
    sweep: "pd.DataFrame | None"
    needed: "analysis.RequiredEquity | None"


def _asked(
    copulas: list[str], compare: bool, sweep: str | None, ruin_target: str | None, out: Path | None
) -> _Asked:
    from deplife._files.writing.writers import format_of

    compared = compare or len(copulas) > 1
    if out is not None:
        format_of(out)
        if compared and sweep:
            raise InputError("--out holds one table; give it with --compare or with --sweep, not both")
    target = None if ruin_target is None else rate("--ruin-target", ruin_target)
    return _Asked(copulas, compared, None if sweep is None else _sweep(sweep), target)


def _under(insurer: "analysis.Model", copula: str) -> "analysis.Model":
    from deplife.dfa import Dependence

    if not isinstance(insurer.dependence, Dependence):
        raise InputError("--copula needs the groups and taus of a [dependence] table, which the model lacks")
    return replace(insurer, dependence=insurer.dependence._named(copula))


def _run(insurer: "analysis.Model", asked: _Asked, **shared: Any) -> _Found:
    from deplife.dfa import compare, required_equity, simulate

    # The runs that can refuse their arguments go first.
    along = _swept(insurer, asked, shared)
    across = compare(insurer, asked.copulas or None, **shared) if asked.compared else None
    needed = None if asked.ruin_target is None else required_equity(insurer, asked.ruin_target, **shared)
    if across is not None and asked.ruin_target is not None:
        each = [required_equity(_under(insurer, x), asked.ruin_target, **shared) for x in across.index]
        across["required_equity"] = [x.equity for x in each]
        across["required_equity_std_error"] = [x.std_error for x in each]
    return _Found(simulate(insurer, **shared), across, along, needed)


def _swept(insurer: "analysis.Model", asked: _Asked, shared: dict[str, Any]) -> "pd.DataFrame | None":
    """With several copulas named, their sweeps one after another, and a column that says which."""
    import pandas as pd

    from deplife.dfa import sweep

    if asked.sweep is None:
        return None
    if len(asked.copulas) > 1 or (asked.copulas and asked.compared):
        return pd.concat(
            sweep(_under(insurer, x), *asked.sweep, **shared).assign(copula=x) for x in asked.copulas
        )
    if asked.compared:
        warn("--sweep runs under the model's own copula only; to sweep under others, name each with --copula")
    return sweep(insurer, *asked.sweep, **shared)


def _shown(found: _Found, asked: _Asked, out: Path | None) -> Result:
    from deplife import plots
    from deplife._files.writing.writers import write_table

    result = found.result
    sections, data = _one_run(result)
    drawings = [Plot("Equity", lambda ax: plots.equity_fan(result, ax=ax))]
    written = result.to_frame()
    for key, title, table, plot in (
        ("comparison", "By copula", found.comparison, plots.copula_comparison),
        ("sweep", f"By {asked.sweep[0] if asked.sweep else ''}", found.sweep, plots.parameter_sweep),
    ):
        if table is not None:
            sections.append(_runs(title, table, result))
            data[key] = written = table
            for measure, words in (("ruin_probability", "ruin"), ("epd", "deficit")):
                drawings.append(Plot(f"{title}: {words}", partial(_draw, plot, table, measure)))
    if found.needed is not None:
        needed = {"equity": found.needed.equity, "std_error": found.needed.std_error}
        figures = [format(value, result._format("expected_gain")) for value in needed.values()]
        words = f"For a ruin probability of {100 * (asked.ruin_target or 0):g}%"
        sections.append(Facts(words, {"Starting equity": figures[0], "Standard error": figures[1]}))
        data["required_equity"] = {"ruin_probability": asked.ruin_target, **needed}
    if out is not None:
        write_table(written.reset_index(), out)
        sections.append(Written(f"Figures written to {out}"))
    return Result(
        "Dynamic financial analysis",
        sections,
        assumptions=_assumptions(result),
        rounded=True,
        plots=drawings,
        data=data,
    )


def _draw(plot: Any, table: "pd.DataFrame", measure: str, ax: Any) -> None:
    if "copula" not in table:
        plot(table, measure=measure, ax=ax)
        return
    for name, rows in table.groupby("copula", sort=False):
        plot(rows, measure=measure, label=name, ax=ax)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--sweep has {text!r}; expected a number") from None


def _sweep(text: str) -> tuple[str, list[float]]:
    from deplife.dfa import MAX_RUNS

    key, _, listing = (part.strip() for part in text.partition("="))
    if not (key and listing):
        raise InputError(f"--sweep is {text!r}; expected KEY=VALUES, such as tau=0.1,0.3,0.5")
    if ":" not in listing:
        return key, [_number(item) for item in listing.split(",")]
    ends = [_number(item) for item in listing.split(":")]
    if len(ends) != 3 or ends[2] == 0 or not 0 <= (steps := (ends[1] - ends[0]) / ends[2]) < MAX_RUNS:
        raise InputError(
            f"--sweep has {listing!r}; expected FIRST:LAST:STEP, with at most {MAX_RUNS:,} values"
        )
    return key, [round(ends[0] + i * ends[2], 12) for i in range(int(steps + 1e-9) + 1)]


def _assumptions(result: "analysis.Result") -> dict[str, object]:
    from deplife.dfa import Dependence

    model = result.model
    words: dict[str, object] = {
        "Paths": f"{result.paths:,} of {model.years} year{'s' * (model.years > 1)}"
        + ", stopped at ruin" * model.stop_at_ruin,
        "Starting equity": f"{model.equity:,.15g}",
        "Rates": f"tax {100 * model.tax_rate:g}%, risk-free {100 * model.risk_free_rate:g}%",
        "Assets": ", ".join(model.assets) or "none",
        "Claims": ", ".join(
            f"{name} ({'with volume' if x.growth is None else f'growth {100 * x.growth:g}%'})"
            for name, x in model.claims.items()
        )
        or "none",
        "Copula": model._copula_name(),
    }
    if isinstance(model.dependence, Dependence) and any(g.tau is not None for g in model.dependence.groups):
        taus = [
            f"{g.tau:g} for {' and '.join(g.members)}" for g in model.dependence.groups if g.tau is not None
        ]
        words["Kendall's tau"] = "; ".join(
            taus + [f"{model.dependence.between:g} between"] * (len(model.dependence.groups) > 1)
        )
    if model.reinsurance:
        words["Reinsurance"] = "; ".join(
            x.treaty._in_words() + (f", on {x.on}" if x.on else "") for x in model.reinsurance
        )
    if model.reserves:
        words["Reserves"] = "; ".join(f"{k} {amount(sum(x.payments))}" for k, x in model.reserves.items())
    if model.inflation != 0:
        words["Inflation"] = (
            f"{100 * model.inflation:g}%" if isinstance(model.inflation, float) else repr(model.inflation)
        )
    if model.carry_forward:
        words["Losses carried forward"] = f"{model.carry_forward} year{'s' * (model.carry_forward > 1)}"
    if model.rules:
        words["Management rules"] = len(model.rules)
    return words


def _one_run(result: "analysis.Result") -> tuple[list[Table | Facts | str], dict[str, Any]]:
    words, values, errors = zip(*result._rows(), strict=True)
    years, quantiles = result.by_year(), result.equity_quantiles()
    shown = quantiles[[0.005, 0.05, 0.5, 0.95]].rename(columns=lambda level: f"{100 * level:g}%")
    shown = shown.assign(mean=years["mean"], ruined=years["ruined"])
    sections: list[Table | Facts | str] = [
        Table("Measures", {"": words, "value": values, "standard error": errors}, note=result._note()),
        Table(
            "Equity by year",
            shown,
            formats=dict.fromkeys(shown.columns, result._format("expected_gain")) | {"ruined": ".4%"},
        ),
    ]
    data = {"paths": result.paths, **result._values(), "std_errors": result.std_errors}
    return sections, data | {"by_year": years, "equity_quantiles": quantiles}


def _runs(title: str, table: "pd.DataFrame", result: "analysis.Result") -> Table:
    formats = {header: result._format(name.removesuffix("_std_error")) for name, header in _COLUMNS.items()}
    formats["equity needed"] = result._format("expected_gain")
    headers = {"copula": "copula", **_COLUMNS, "required_equity": "equity needed"}
    shown = table[[name for name in headers if name in table]].rename(columns=headers)
    note = "± is one standard error. Rows share their random numbers; --out has every measure."
    groups = getattr(result.model.dependence, "groups", ())
    if "copula" in (table.index.name, *table) and any(x.copula and x.copula.dim > 2 for x in groups):
        note += (
            " Where a group's pairs differ in tau, the Gaussian and t families keep each pair's if a "
            "correlation matrix can, and the others take their mean."
        )
    return Table(title, shown, formats=formats, note=note)
