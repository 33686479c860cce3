"""deplife aggregate: a portfolio's total claims, gross and net of reinsurance, and their premiums."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from deplife._base.errors import InputError, warn
from deplife.cli._frame import Argument, Example, Out, Progress, ReadOptions, given_or_example
from deplife.cli._output.result import Plot, Result, Table, Written

if TYPE_CHECKING:
    from deplife.distributions import Distribution
    from deplife.risk import AggregateModel, Line

_MOMENTS = {"mean": "mean", "std": "standard deviation", "skewness": "skewness"}
_OF_MOMENTS = {"net", "expected_value", "variance", "standard_deviation"}
_MISSED = 0.05


def aggregate(
    model: Annotated[
        Path | None,
        Argument("A TOML file; `deplife example aggregate DIR` writes two.", metavar="MODEL"),
    ] = None,
    *,
    out: Out = None,
    example: Example = False,
    options: ReadOptions,
    seed: int,
    progress: Progress,
) -> Result:
    """Total claims, gross, ceded and retained, with premiums."""
    from deplife import datasets
    from deplife.risk import read_aggregate

    if out is not None:
        from deplife._files.writing.writers import format_of, write_table

        format_of(out)
    file = given_or_example(model, "MODEL", example, datasets.path("aggregate.toml"))
    book = read_aggregate(file, options, seed)

    sections: list[Table | str] = []
    assumptions: dict[str, object] = {}
    data: dict[str, Any] = {"levels": book.levels, "lines": {}}
    drawings = []
    for name, line in book.lines.items():
        label = f"{name}: " if len(book.lines) > 1 else ""
        data["lines"][name] = found = _measured(line, book, label)
        assumptions |= _assumptions(line, label)
        sections += _tables(line, book, found, label)
        drawings += _plots(line, label)
    if book.copula is not None:
        from deplife.copulas import in_words, stood_for

        order = stood_for(book.copula, list(book.lines))
        assumptions["Copula"] = f"{in_words(book.copula, order)}; {book.draws:,} draws"
        sides = ("gross", "retained") if any(line.treaties for line in book.lines.values()) else ("gross",)
        data["combined"] = {side: _combined(book, side, seed, progress, sections) for side in sides}
    if out is not None:
        write_table(_written(data["lines"]), out)
        sections.append(Written(f"Figures written to {out}"))
    return Result(
        "Aggregate losses", sections, assumptions=assumptions, rounded=True, plots=drawings, data=data
    )


def _measured(line: "Line", book: "AggregateModel", label: str) -> dict[str, Any]:
    from deplife.distributions import Draws

    sides = _sides(line)
    figures = {side: _figures(loss, book) for side, loss in sides.items()}
    prices = {side: _premiums(loss, book, label + side) for side, loss in sides.items()}
    drawn = [side for side, loss in line.sides.items() if isinstance(loss, Draws)]
    mended = {
        side: names for side in drawn if (names := _mend(line, side, figures[side], prices[side], book))
    }
    shares = {side: line.tail_share(side) for side in drawn}
    for share in sorted(set(shares.values()) - {0.0}, reverse=True):
        _check_premiums(line, share, {k: prices[k] for k in drawn if shares[k] == share}, book, label)
    if line.alae is not None:
        _check_expenses(line, figures["gross"], label)
    return {
        "figures": figures,
        "premiums": prices,
        "pure_premiums": line.pure_premiums(),
        "grid": _grid(line),
        "simulated": {"years": line.years, "sides": drawn} if drawn else None,
        "from_the_tail": mended,
    }


def _mend(
    line: "Line", side: str, figures: dict[str, Any], prices: dict[str, Any], book: "AggregateModel"
) -> list[str]:
    """Put right the moments that the draws do not resolve, and what rests on them. Gives their names."""
    from deplife.distributions import Discrete

    moments = line.unresolved_moments(side)
    if moments.get(3) == math.inf:
        figures["skewness"] = math.inf
    moments = {
        order: moments[order]
        for order, name in enumerate(_MOMENTS, 1)
        if math.isfinite(moments.get(order, math.inf)) and math.isfinite(figures[name])
    }
    if 1 in moments:
        figures["mean"] += moments[1]
        for level in book.levels:
            figures[f"tvar_{level:.12g}"] += moments[1] / (1 - level)
    if 2 in moments:
        figures["std"] = math.sqrt(moments[2])
    if 3 in moments and figures["std"]:
        figures["skewness"] = moments[3] / figures["std"] ** 3
    if moments.keys() & {1, 2}:
        mean, std = figures["mean"], figures["std"]
        alike = Discrete([mean - std, mean + std] if math.isfinite(std) else [mean])
        for name in prices.keys() & _OF_MOMENTS:
            prices[name] = book.principles[name][1](alike) if math.isfinite(prices[name]) else math.inf
    return [name for order, name in enumerate(_MOMENTS, 1) if order in moments]


def _check_expenses(line: "Line", gross: dict[str, float], label: str) -> None:
    tails = [line.unresolved_moments("gross"), line.unresolved_expenses()]
    if tails[1].get(3) == math.inf:
        gross["skewness"] = math.inf
    for order, name in enumerate(("mean", "std"), 1):
        if math.isfinite(gross[name]) and any(order in tail for tail in tails):
            warn(
                f"{label}{line.years:,} simulated years do not resolve the gross {_MOMENTS[name]}, and the "
                "expenses' own tail is not added, so it is likely too low on each side that bears them; "
                "give more years, or a limit"
            )
            return


def _check_premiums(
    line: "Line", share: float, prices: dict[str, Any], book: "AggregateModel", label: str
) -> None:
    """Where the draws miss the exact premium of a `share` of the gross, so will any side with its tail."""
    from deplife.distributions import as_distribution
    from deplife.risk import QuotaShare

    part = "the gross" if share == 1 else f"{100 * share:.6g}% of the gross"
    exact = line.total if share == 1 else QuotaShare(share).retained(line.total)
    for name, price in _premiums(exact, book, label + part.removeprefix("the ")).items():
        if price == math.inf:
            for own in prices.values():
                own[name] = price
        elif price and name not in _OF_MOMENTS and line.alae is None:
            drawn = book.principles[name][1](as_distribution(line._cession.gross * share))
            if abs(drawn / price - 1) <= _MISSED:
                continue
            for side, own in prices.items():
                own[name] = price if side == "gross" else None
            if others := [side for side in prices if side != "gross"]:
                warn(
                    f"{label}{', '.join(others)}: no {name} premium is given, as {line.years:,} simulated "
                    f"years put that of {part} at {drawn:,.6g}, not {price:,.6g}; give more years, or a limit"
                )


def _written(lines: dict[str, Any]) -> dict[str, list[Any]]:
    rows = [
        {
            "line": name,
            "side": side,
            **figures,
            **{f"premium_{k}": x for k, x in found["premiums"][side].items()},
        }
        for name, found in lines.items()
        for side, figures in found["figures"].items()
    ]
    return {key: [row[key] for row in rows] for key in rows[0]}


def _plots(line: "Line", label: str) -> list[Plot]:
    from deplife import plots

    shown = {side: loss for side, loss in _sides(line).items() if side in ("gross", "retained")}
    return [
        Plot(_heading(label, "distribution"), lambda ax: plots.loss_distribution(shown, ax=ax)),
        Plot(_heading(label, "tail"), lambda ax: plots.loss_tail(shown, ax=ax)),
    ]


def _heading(label: str, words: str) -> str:
    return label + words if label else words.capitalize()


def _sides(line: "Line") -> dict[str, "Distribution"]:
    from deplife.distributions import as_distribution

    return {side: as_distribution(loss) for side, loss in line.sides.items()}


def _figures(loss: "Distribution", book: "AggregateModel") -> dict[str, float]:
    figures = {"mean": loss.mean(), "std": loss.std(), "skewness": loss.skewness()}
    for level in book.levels:
        figures[f"value_at_risk_{level:.12g}"] = loss.value_at_risk(level)
        figures[f"tvar_{level:.12g}"] = loss.tvar(level)
    return figures


def _premiums(loss: "Distribution", book: "AggregateModel", side: str) -> dict[str, float | None]:
    prices: dict[str, float | None] = {}
    for name, (_, principle) in book.principles.items():
        try:
            prices[name] = principle(loss)
        except InputError as error:  # a utility's domain may hold one side of a treaty and not another
            prices[name] = None
            warn(f"{side} has no {name} premium: {error}")
    return prices


def _assumptions(line: "Line", label: str) -> dict[str, str]:
    from deplife.distributions import claim_in_words

    words = {"count": repr(line.total.count), "claim": claim_in_words(line.total.claim)}
    if line.alae is not None:
        words["expenses"] = repr(line.alae) + ("" if line.copula is None else f", joined by {line.copula!r}")
    sides = iter(list(line.sides)[1:])
    for treaty in line.treaties:
        tower = ", in a tower" * (len(treaty._layers) > 1)
        words |= {next(sides): layer._in_words() + tower for layer in treaty._layers}
    return {_heading(label, name): text for name, text in words.items()}


def _grid(line: "Line") -> dict[str, Any]:
    lattice = line.total._spliced.finest
    names = ("step", "size", "method", "discretisation", "mass_beyond", "mean_error")
    return {name: getattr(lattice, name) for name in names}


def amounts_format(scale: float) -> str:
    """One format for a table whose figures reach `scale`."""
    return ",.0f" if scale >= 1e4 else ",.2f" if scale >= 10 else ".4g"


def _tables(
    line: "Line",
    book: "AggregateModel",
    found: dict[str, Any],
    label: str,
) -> list[Table]:
    figures, prices, grid = found["figures"], found["premiums"], found["grid"]
    spec = amounts_format(line.total.value_at_risk(max(book.levels)))
    names = dict(_MOMENTS)
    for level in book.levels:
        names[f"value_at_risk_{level:.12g}"] = f"VaR {100 * level:.10g}%"
        names[f"tvar_{level:.12g}"] = f"TVaR {100 * level:.10g}%"
    cells = {
        side: [format(values[key], ".3f" if key == "skewness" else spec) for key in names]
        for side, values in figures.items()
    }
    grid_note = (
        f"The gross grid has {grid['size']:,} steps of {grid['step']:g} ({grid['method']}). It leaves out a "
        f"probability of {grid['mass_beyond']:.1e}, and its error in the mean is {grid['mean_error']:.2g}."
    )
    if line.total._solution is not line.total._spliced:
        grid_note = ""
    if drawn := found["simulated"]:
        grid_note += f" From {drawn['years']:,} simulated years: {', '.join(drawn['sides'])}."
        if mended := found["from_the_tail"]:
            sides = {words: [k for k, x in mended.items() if key in x] for key, words in _MOMENTS.items()}
            which = "; ".join(f"the {words} of {', '.join(own)}" for words, own in sides.items() if own)
            grid_note += (
                " Claims too rare for those years to show weigh on some figures. These, and what rests on "
                f"them, are estimates that add the claims' own tail: {which}."
            )
    columns: dict[str, list[Any]] = {
        "principle": [name.replace("_", " ") for name in book.principles],
        "parameter": [words for words, _ in book.principles.values()],
        **{side: list(values.values()) for side, values in prices.items()},
    }
    notes = []
    if pure := found["pure_premiums"]:
        row = {"principle": "pure, at the start", "parameter": "", **pure}
        columns = {name: [*own, row.get(name)] for name, own in columns.items()}
        notes.append(
            "A principle prices all of a layer's recoveries, so it includes the reinstatement premiums. "
            "The pure premium at the start is the one that, with those it brings, equals the net premium."
        )
    if any(math.inf in values.values() for values in prices.values()):
        notes.append("inf: the tail is too heavy for the principle to give a premium.")
    return [
        Table(_heading(label, "total claims"), {"": list(names.values()), **cells}, note=grid_note.strip()),
        Table(
            _heading(label, "premiums"),
            columns,
            formats=dict.fromkeys(prices, spec),
            note=" ".join(notes),
        ),
    ]


def _combined(
    book: "AggregateModel", side: str, seed: int, progress: Progress, sections: list[Table | str]
) -> list[dict[str, Any]]:
    """The lines together at each level, as data; their tables are added to `sections`."""
    from deplife.risk import combine

    assert book.copula is not None
    lines = {name: line.cost if side == "retained" else line.sides[side] for name, line in book.lines.items()}
    joined = combine(lines, book.copula, draws=book.draws, rng=seed, progress=progress)
    found = []
    for level in book.levels:
        title, errors = f"All lines, {side}, at {100 * level:.10g}%", joined.std_errors_at(level)
        figures = {"value_at_risk": joined.value_at_risk(level), "tvar": joined.tvar(level)}
        found.append({"level": level, **figures, "std_errors": errors})
        spec = amounts_format(figures["value_at_risk"])
        if math.isinf(figures["tvar"]):
            sections.append(
                f"{title}: VaR {figures['value_at_risk']:{spec}}. The mean and TVaR are infinite."
            )
            continue
        benefit = joined.diversification(level)
        found[-1] |= {"diversification": benefit, "allocation": joined.allocation(level)}
        frame = joined.to_frame(level).rename(
            columns={"value_at_risk": "VaR", "tvar": "TVaR", "allocation": "part of TVaR"}
        )
        note = (
            f"Diversification takes {benefit:{spec}} off the sum of the lines' TVaRs. Standard errors: "
            f"{errors['value_at_risk']:{spec}} for VaR and {errors['tvar']:{spec}} for TVaR."
        )
        formats = dict.fromkeys(frame.columns, spec) | {"share": ".1%"}
        sections.append(Table(title, frame, formats=formats, note=note, total=True))
    return found
