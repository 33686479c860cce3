"""`deplife experience`: actual deaths against a basis, and the basis that they support."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from deplife._base.errors import InputError
from deplife.cli._frame import (
    Argument,
    Example,
    Option,
    Progress,
    ReadOptions,
    given_or_example,
    output,
    require,
)
from deplife.cli._output.result import Plot, Result, Table, Written

if TYPE_CHECKING:
    from deplife.life import ExperienceStudy

_USUAL_VIEWS = (("sex", "age"), 5), (("sex", "year"), 1), (("sex", "state"), 1)


def experience(
    lives: Annotated[
        Path | None, Argument("Ages and times, or births and deaths, of couples and single lives.")
    ] = None,
    *,
    basis: Annotated[Path | None, Option("FILE", "The basis that says what deaths to expect.")] = None,
    by: Annotated[
        list[str] | None,
        Option("NAME", "Group by sex (the default), age, year, state or a column. Repeatable."),
    ] = None,
    age_band: Annotated[int, Option("YEARS", "The years of age in one group.")] = 1,
    out: Annotated[Path | None, output("Write the new basis (.toml), or the groups (.csv, .xlsx…).")] = None,
    groups_out: Annotated[Path | None, output("Write the groups as well as the basis.")] = None,
    observed_until: Annotated[str | None, Option("DATE", "When the living were last seen.")] = None,
    minimum_age: Annotated[
        float | None, Option("AGE", "The data has only lives who reached this age.")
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
    names = [part.strip() for name in by or ["sex"] for part in name.split(",")]
    usual = [view for view in _USUAL_VIEWS if reporting and set(view[0]) != set(map(str.lower, names))]
    given = life.read_basis(basis)
    reading = {"observed_until": observed_until, "minimum_age": minimum_age, "options": options}
    study, *views = life.experience_views(source, given, [(names, age_band), *usual], progress, **reading)

    sections = _sections(study)
    if groups_out is not None:
        io.write(study.groups, groups_out)
        sections.append(Written(f"Groups written to {groups_out}."))
    if basis_out is not None:
        life.write_basis(study.basis, basis_out)
        sections.append(Written(f"Basis written to {basis_out}."))
    mortality = {
        name: words for name, words in given._assumptions().items() if name.startswith(("Men", "Women"))
    }
    expected = "each life's plain hazard, with no allowance for dependence"
    return Result(
        study._title(),
        sections,
        assumptions={"Observed": study._observed, **mortality, "Expected": expected},
        plots=_plots(study, views) if reporting else [],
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
    groups, formats = study.groups, study._formats | {"year": "d"}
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


def _plots(study: "ExperienceStudy", views: list["ExperienceStudy"]) -> list[Plot]:
    from deplife import plots

    def plot(view: "ExperienceStudy") -> Plot:
        title = f"Actual over expected, by {' and '.join(view.by)}"
        bands = ", in bands of five years" if view is not study and "age" in view.by else ""
        return Plot(
            title, lambda ax: plots.actual_over_expected(view, ax=ax), caption=f"With 95% intervals{bands}."
        )

    shown = study.by != ("sex",) and len(study.groups) <= plots.MOST_GROUPS
    return [plot(view) for view in [study] * shown + views]
