"""`deplife experience`: actual deaths against a basis, and the basis that they support."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from deplife._base.errors import InputError
from deplife.cli._frame import Example, Progress, ReadOptions, given_or_example, require
from deplife.cli._output.result import Plot, Result, Table

if TYPE_CHECKING:
    from deplife.life import Basis, ExperienceStudy


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def experience(
    lives: Annotated[
        Path | None, typer.Argument(help="Ages and times, or births and deaths, of couples and single lives.")
    ] = None,
    *,
    basis: Annotated[Path | None, _option("FILE", "The basis that says what deaths to expect.")] = None,
    by: Annotated[
        list[str] | None,
        _option("NAME", "Group by sex (the default), age, year, state or a column. Repeatable."),
    ] = None,
    age_band: Annotated[int, _option("YEARS", "The years of age in one group.")] = 1,
    out: Annotated[
        Path | None, _option("FILE", "Write the new basis (.toml), or the groups (.csv, .xlsx…).")
    ] = None,
    groups_out: Annotated[Path | None, _option("FILE", "Write the groups as well as the basis.")] = None,
    observed_until: Annotated[str | None, _option("DATE", "When the living were last seen.")] = None,
    minimum_age: Annotated[
        float | None, _option("AGE", "The data has only lives who reached this age.")
    ] = None,
    example: Example = False,
    options: ReadOptions,
    progress: Progress,
    reporting: bool,
) -> Result:
    """Compare actual with expected deaths, and write the basis that they support."""
    from deplife import datasets, io, life

    source = given_or_example(lives, "LIVES", example, datasets.path("pensioners.csv"))
    basis = require(basis or (datasets.path("basis.toml") if example else None), "--basis FILE")
    basis_out, groups_out = _outputs(out, groups_out, [source, basis])
    names = life.checked_by([part.strip() for name in by or ["sex"] for part in name.split(",")], age_band)
    given, headers = life.read_basis(basis), [name for name in names if name not in life.SPLITS]
    exposed = life.read_exposed(source, given, headers, observed_until, minimum_age, options)
    study = life.study_of(exposed, given, names, age_band, progress)

    sections = _sections(study)
    if groups_out is not None:
        io.write(study.groups, groups_out)
        sections.append(f"Groups written to {groups_out}.")
    if basis_out is not None:
        life.write_basis(study.basis, basis_out)
        sections.append(f"Basis written to {basis_out}.")
    mortality = {
        name: words for name, words in given._assumptions().items() if name.startswith(("Men", "Women"))
    }
    expected = "each life's plain hazard, with no allowance for dependence"
    return Result(
        study._title(),
        sections,
        assumptions={"Observed": exposed.in_words(), **mortality, "Expected": expected},
        plots=_plots(study, exposed, given) if reporting else [],
        data={
            "by": study.by,
            "groups": study.groups,
            "sexes": study._levels(),
            "multipliers": study.multipliers,
            "basis": None if basis_out is None else str(basis_out),
        },
    )


def _outputs(
    out: Path | None, groups_out: Path | None, inputs: list[Path]
) -> tuple[Path | None, Path | None]:
    """Where the basis and the groups go."""
    from deplife._files.writing.atomic import check_target
    from deplife._files.writing.writers import format_of

    if out is not None and out.suffix.lower() != ".toml":
        if groups_out is not None:
            raise InputError(f"--out is {out}; with --groups-out, expected a basis file that ends in .toml")
        out, groups_out = None, out
    if groups_out is not None:
        check_target(groups_out)
        format_of(groups_out)
        if groups_out.resolve() in [path.resolve() for path in inputs]:
            raise InputError(f"{groups_out} is also an input; give the groups a file of their own")
    return out, groups_out


def _sections(study: "ExperienceStudy") -> list[Table | str]:
    from deplife.life import FORMATS

    groups, formats = study.groups, FORMATS | {"year": "d"}
    by_amount = [name for name in groups.columns if name.startswith("amount_") and name not in study.by]
    interval = "The ratio lies between lower and upper with 95% confidence."
    sections: list[Table | str] = [
        Table("By lives", groups.drop(columns=[*by_amount, "credibility"]), formats=formats, note=interval)
    ]
    if by_amount:
        weighted = groups[[*study.by, *by_amount]].rename(
            columns={k: k.removeprefix("amount_") for k in by_amount}
        )
        sections.append(
            Table("By amounts", weighted, formats=formats | {"expected": ",.0f", "std_error": ".4f"})
        )
    rule = "With credibility Z, each multiplier expects Z × actual + (1 − Z) × expected deaths."
    return [*sections, Table("The new basis", study._levels(), formats=formats, note=rule)]


def _plots(study: "ExperienceStudy", exposed: Any, basis: "Basis") -> list[Plot]:
    """The groups asked for, then the usual views."""
    from dataclasses import replace

    from deplife import life, plots

    def plot(view: "ExperienceStudy", title: str) -> Plot:
        return Plot(title, lambda ax: plots.actual_over_expected(view, ax=ax), caption="With 95% intervals.")

    drawn = []
    if study.by != ("sex",) and len(study.groups) <= plots.MOST_GROUPS:
        drawn.append(plot(study, f"Actual over expected, by {' and '.join(study.by)}"))
    for name, band in (("age", 5), ("year", 1), ("state", 1)):
        if set(study.by) != {"sex", name}:
            view = replace(study, by=("sex", name), _groups=life.grouped(exposed, basis, ("sex", name), band))
            drawn.append(plot(view, f"Actual over expected, by {name}{' (in bands of 5)' * (band > 1)}"))
    return drawn
