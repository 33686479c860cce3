"""`deplife reserve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from deplife._base.errors import InputError
from deplife.cli._frame import Example, Out, Progress, ReadOptions, given_or_example
from deplife.cli._output.result import Result

if TYPE_CHECKING:
    from deplife.reserving import Effect, Triangle


def _option(flag: str, metavar: str | None, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


def reserve(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE...", help="Triangles, long or wide.", show_default=False),
    ] = None,
    *,
    margins: Annotated[
        list[str] | None,
        _option(
            "--margins",
            "[LINE=]NAME",
            "auto (the default), lognormal, gamma, gamma-inverse, gamma-identity, normal, normal-log or "
            "mack. Repeatable.",
        ),
    ] = None,
    copula: Annotated[
        str, _option("--copula", "NAME", "gaussian, t, frank, clayton, gumbel, joe or independence.")
    ] = "auto",
    method: Annotated[
        str, _option("--method", "NAME", "ifm (margins, then copula) or ml (at once).")
    ] = "ifm",
    optimizer: Annotated[str, _option("--optimizer", "NAME", "newton, bfgs or dfp.")] = "newton",
    effect: Annotated[
        str | None,
        _option("--effect", "NAME", "An unobserved effect: normal, lognormal, gamma or exponential."),
    ] = None,
    structure: Annotated[
        str | None,
        _option("--structure", "NAME", "The effect's: additive (the default), multiplicative or log_link."),
    ] = None,
    effect_by: Annotated[
        str | None,
        _option("--effect-by", "NAME", "One draw per cell (the default), calendar, origin or development."),
    ] = None,
    across_lines: Annotated[
        bool, _option("--across-lines", None, "All lines share the effect's draws.")
    ] = False,
    draws: Annotated[int, _option("--draws", "N", "Simulated reserves.")] = 10_000,
    level: Annotated[float, _option("--level", "P", "The level of VaR and TVaR.")] = 0.995,
    model_uncertainty: Annotated[
        bool | None,
        _option(
            "--model-uncertainty/--no-model-uncertainty",
            None,
            "Let the speed of settlement drift. By default it does where the margin is auto.",
        ),
    ] = None,
    compare: Annotated[
        bool, _option("--compare", None, "Back-test the chain ladder and every model.")
    ] = False,
    diagonals: Annotated[int, _option("--diagonals", "N", "How many the back-test hides.")] = 1,
    chain_ladder_only: Annotated[
        bool,
        _option("--chain-ladder", None, "Only the chain ladder, for any number of triangles of any shape."),
    ] = False,
    tail: Annotated[
        str, _option("--tail", "FACTOR", "The chain ladder's tail factor, or exponential.")
    ] = "1",
    variance: Annotated[
        str, _option("--variance", "RULE", "The chain ladder's last variance: mack or log-linear.")
    ] = "mack",
    loss_ratio: Annotated[
        str | None, _option("--loss-ratio", "RATIO", "Add Bornhuetter–Ferguson with this ratio, or cape-cod.")
    ] = None,
    cumulative: Annotated[
        bool | None, _option("--cumulative/--incremental", None, "What the amounts are, if no header says.")
    ] = None,
    by: Annotated[
        list[str] | None, _option("--by", "HEADER", "A further column that tells triangles apart.")
    ] = None,
    where: Annotated[
        list[str] | None, _option("--where", "HEADER=VALUE", "Read only these rows. Repeatable.")
    ] = None,
    no_premium: Annotated[bool, _option("--no-premium", None, "Model amounts, not loss ratios.")] = False,
    absent: Annotated[
        str | None, _option("--absent", "KIND", "A past cell with no amount is a gap or a zero.")
    ] = None,
    period: Annotated[
        str | None,
        _option("--period", "NAME", "year, half-year, quarter or month, if the origins do not tell."),
    ] = None,
    coarsen: Annotated[str | None, _option("--coarsen", "PERIOD", "Sum to a longer period first.")] = None,
    upper: Annotated[
        bool,
        _option("--upper", None, "Use the upper half of a completed square; --compare tests on the rest."),
    ] = False,
    out: Out = None,
    example: Example = False,
    options: ReadOptions,
    seed: int,
    progress: Progress,
) -> Result:
    """Reserve loss triangles by the chain ladder and by a copula regression across lines."""
    from deplife._base import checks
    from deplife._files.writing.writers import write_table
    from deplife.cli._commands.reserve_report import Report
    from deplife.reserving import MAX_DRAWS

    checks.number("--level", level, above=0, below=1)
    rule: Any = checks.choice("--variance", variance, ("mack", "log-linear"))
    if chain_ladder_only and compare:
        raise InputError("--compare needs the models that --chain-ladder leaves out")
    model: Any = {"copula": copula, "method": method, "optimizer": optimizer}
    model["effect"] = _effect(effect, structure, effect_by, across_lines)
    reading = {"by": by or (), "where": _pairs("--where", where or []), "absent": absent, "period": period}

    squares = _read(
        files, example, coarsen, cumulative=cumulative, premium=not no_premium, options=options, **reading
    )
    lines = {name: triangle.upper() if upper else triangle for name, triangle in squares.items()}
    report = Report(lines, _number_or_word("--tail", tail, "exponential"), rule)
    if loss_ratio is not None:
        report.add_bornhuetter_ferguson(_number_or_word("--loss-ratio", loss_ratio, "cape-cod"))
    if not chain_ladder_only:
        checks.integer("--draws", draws, minimum=1, maximum=MAX_DRAWS // len(lines))
        model["margins"] = _margins(margins or [], list(lines))
        report.add_model(model, draws, level, model_uncertainty, seed, progress)
    if compare:
        report.add_comparison(
            squares, "lower" if upper else diagonals, model, model_uncertainty, seed, progress
        )
    if out is not None:
        write_table(report.by_origin(), out)
    return report.result()


def _read(
    files: list[Path] | None, example: bool, coarsen: str | None, **reading: Any
) -> "dict[str, Triangle]":
    from deplife import datasets
    from deplife.reserving import add_lines, read_triangles

    lines: dict[str, Triangle] = {}
    for path in given_or_example(files, "FILE", example, [datasets.path("turkish_motor.csv")]):
        add_lines(lines, read_triangles(path, **reading))
    return {name: triangle.coarsen(coarsen) for name, triangle in lines.items()} if coarsen else lines


def _effect(name: str | None, structure: str | None, by: str | None, across_lines: bool) -> "Effect | None":
    from deplife.reserving import Effect

    if name is not None:
        return Effect(
            name,
            structure=(structure or "additive").replace("-", "_"),
            by=by or "cell",
            across_lines=across_lines,
        )
    if structure or by or across_lines:
        raise InputError(
            "--structure, --effect-by and --across-lines describe an effect; name it with --effect"
        )
    return None


def _pairs(flag: str, texts: list[str]) -> dict[str, list[str]]:
    pairs: dict[str, list[str]] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise InputError(f"{flag} is {text!r}; expected NAME=VALUE")
        pairs.setdefault(name, []).append(value)
    return pairs


def _margins(texts: list[str], lines: list[str]) -> dict[str, str]:
    general = [text for text in texts if "=" not in text] or ["auto"]
    if len(general) > 1:
        raise InputError(f"--margins is both {general[0]} and {general[1]}; give each line's as LINE=NAME")
    named = _pairs("--margins", [text for text in texts if "=" in text])
    return dict.fromkeys(lines, general[0]) | {line: families[-1] for line, families in named.items()}


def _number_or_word(flag: str, text: str, word: str) -> Any:
    try:
        return text if text == word else float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise InputError(f"{flag} is {text!r}; expected a number, or {word}") from None
