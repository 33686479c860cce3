"""`deplife fit`: from couples' experience to a valuation basis."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from deplife._base.errors import ConvergenceError, InputError, warn
from deplife.cli._frame import (
    Argument,
    Example,
    Option,
    Progress,
    ReadOptions,
    given_or_example,
    output,
    rate,
)
from deplife.cli._output.result import Facts, Plot, Result, Table, Written

if TYPE_CHECKING:
    from deplife.life import AgeGapFit, Couples, LifeFit, LifeSelection

_AGE_GAP = ("groups", "trend", "linear", "quadratic")
_PLACEHOLDER_INTEREST = 0.03


def fit(
    couples: Annotated[
        Path | None, Argument("Ages and times, or births and deaths, of couples; x is the man.")
    ] = None,
    *,
    out: Annotated[Path | None, output("Write the best model as a .toml basis.")] = None,
    interest: Annotated[str | None, Option("RATE", "The basis's interest; 3% if not given.")] = None,
    model: Annotated[
        list[str] | None,
        Option("NAME", "A model to try, such as frank, survival-gumbel, markov or six-state. Repeatable."),
    ] = None,
    law: Annotated[str, Option("NAME", "The law to fit: gompertz, makeham or weibull.")] = "gompertz",
    male_table: Annotated[Path | None, Option("FILE", "Men's mortality is a multiple of this table.")] = None,
    female_table: Annotated[
        Path | None, Option("FILE", "Women's mortality is a multiple of this table.")
    ] = None,
    no_level: Annotated[bool, Option(None, "Hold that multiple at 1, instead of fitting it.")] = False,
    anchor: Annotated[str, Option("WHEN", "The copula joins lifetimes from birth or issue.")] = "birth",
    age_gap: Annotated[
        str | None, Option("SHAPE", "Let tau vary by age gap: groups, trend, linear or quadratic.")
    ] = None,
    shock_window: Annotated[
        float | None, Option("DAYS", "Fit a common shock: deaths this close are one event.")
    ] = None,
    bereavement_years: Annotated[float, Option("YEARS", "The six-state model's bereavement.")] = 1.0,
    observed_until: Annotated[str | None, Option("DATE", "When the living were last seen.")] = None,
    minimum_age: Annotated[
        float | None, Option("AGE", "The data has only couples who both reached this age.")
    ] = None,
    example: Example = False,
    options: ReadOptions,
    progress: Progress,
    reporting: bool,
) -> Result:
    """Fit models of dependent lives to couples, rank them, and write the best as a basis."""
    from deplife import datasets, life
    from deplife._base import checks

    if out is not None and out.suffix.lower() != ".toml":
        raise InputError(f"--out is {out}; expected a basis file that ends in .toml")
    basis_interest = _PLACEHOLDER_INTEREST if interest is None else rate("--interest", interest)
    if age_gap is not None:
        checks.choice("--age-gap", age_gap, _AGE_GAP)
    laws = (_law(law, male_table, "male"), _law(law, female_table, "female"))
    source = given_or_example(couples, "COUPLES", example, datasets.path("couples.csv"))
    data = life.read_couples(source, observed_until=observed_until, minimum_age=minimum_age, options=options)

    groups, by_gap = _age_gap(age_gap, data, reporting, law=laws, level=not no_level, anchor=anchor)
    selection = life.select(
        data,
        models=model or None,
        law=laws,
        level=not no_level,
        anchor=anchor,
        age_gap=by_gap,
        bereavement_years=bereavement_years,
        shock_window=shock_window,
        progress=progress,
    )
    best = selection.best
    for note in (*best.notes, *([] if shock_window is not None else _close_deaths(data))):
        warn(note)
    sections = _sections(selection, groups)
    if out is not None:
        life.write_basis(life.Basis(best.model, basis_interest), out)
        advice = ", which is not fitted: set it there or with --interest" if interest is None else ""
        sections.append(
            Written(f"Basis written to {out}, with interest of {100 * basis_interest:g}%{advice}.")
        )
    counts = {"couples": len(data), "deaths_x": int(data.dead_x.sum()), "deaths_y": int(data.dead_y.sum())}
    return Result(
        "Fit to {couples:,} couples, with {deaths_x:,} deaths of men and {deaths_y:,} of women".format(
            **counts
        ),
        sections,
        assumptions={
            "Lives": "x is the man and y the woman, both alive at entry",
            **({} if minimum_age is None else {"Minimum age": f"{minimum_age:g}"}),
            "Copulas' anchor": anchor,
            "Common shock": "none" if shock_window is None else f"deaths within {shock_window:g} days",
        },
        plots=_plots(best, groups),
        data={
            **counts,
            "anchor": anchor,
            "minimum_age": minimum_age,
            "best": {**_entry(best), "std_errors": best.std_errors, "multipliers": best.multipliers},
            "ranking": [_entry(one) for one in selection.fits],
            "not_comparable": [_entry(one) for one in selection.apart],
            "skipped": selection.skipped,
            "age_gap": None if groups is None else groups.to_frame(),
            "basis": None if out is None else str(out),
        },
    )


def _law(name: str, table: Path | None, sex: str) -> Any:
    from deplife import life
    from deplife._base import checks

    fitted = life.FORMULA_LAWS[checks.choice("--law", name.lower(), life.FORMULA_LAWS)]
    if table is None:
        return fitted
    try:
        return life.read_table(table)
    except InputError as error:
        # A file with several columns may have one for each sex.
        try:
            return life.read_table(table, column=sex)
        except InputError:
            raise error from None


def _age_gap(
    shape: str | None, data: "Couples", reporting: bool, **settings: Any
) -> "tuple[AgeGapFit | None, Any]":
    """The groups, and what `select` should make of the age gap."""
    from deplife import life

    if shape in ("groups", "trend"):
        groups = life.fit_age_gap(data, **settings)
        return groups, groups.table if shape == "groups" else groups.trend
    if shape is not None or reporting:
        # Here the groups are only for show, and they need more deaths than the fit does.
        with suppress(InputError, ConvergenceError):
            return life.fit_age_gap(data, **settings), shape
    return None, shape


def _close_deaths(data: "Couples") -> list[str]:
    """A remark where far more couples die within days than within the month that follows."""
    from deplife.life import in_whole_years, simultaneous

    close, near = (int(simultaneous(data, days).sum()) for days in (5, 35))
    if in_whole_years(data) or close < 10 + near - close:
        return []
    return [
        f"{close:,} couples die within 5 days of each other; --shock-window 5 fits that as a common shock"
    ]


def _entry(fitted: "LifeFit") -> dict[str, object]:
    return {"model": fitted.name, "parameters": fitted.parameters, "loglik": fitted.loglik, "aic": fitted.aic}


def _sections(selection: "LifeSelection", groups: "AgeGapFit | None") -> list[Table | Facts | str]:
    best = selection.best
    sections: list[Table | Facts | str] = [
        Table(
            "Ranking by AIC", selection.to_frame(), formats=dict.fromkeys(("loglik", "aic", "behind"), ",.2f")
        ),
        *selection._remarks(),
    ]
    if best.parameters:
        formats = {"estimate": ".5g", "std_error": ".3g"}
        sections.append(Table(f"Best: {best.name}", best.to_frame(), formats=formats))
    sections += [f"{fact}." for fact in best._facts()]
    if groups is not None:
        formats = {"age_gap": "g", **dict.fromkeys(("tau", "std_error", "trend"), ".3f")}
        note = f"The trend is {groups.slope:+.4f} a year of gap (std. error {groups.slope_std_error:.4f})."
        sections.append(Table("Kendall's tau by age gap", groups.to_frame(), formats=formats, note=note))
    return sections


def _plots(best: "LifeFit", groups: "AgeGapFit | None") -> list[Plot]:
    from deplife import plots

    drawn = [
        Plot(
            "Survival against the data",
            lambda ax: plots.survival_curves(best, labels=("Men", "Women"), ax=ax),
            caption="Kaplan–Meier curves that allow for late entry, and what the best model expects of them.",
        )
    ]
    sources: list[Any] = [source for source in (groups, best._tau_by_age_gap) if source is not None]
    if sources:
        drawn.append(Plot("Kendall's tau by age gap", lambda ax: plots.tau_by_age_gap(*sources, ax=ax)))
    return drawn
