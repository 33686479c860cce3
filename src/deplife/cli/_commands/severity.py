"""`deplife severity`: the size and the number of claims from a listing, as a line for an aggregate model."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from deplife._base.errors import InputError, warn
from deplife.cli._frame import Argument, Example, Option, Progress, ReadOptions, given_or_example, output
from deplife.cli._output.result import Facts, Plot, Result, Table, Written

if TYPE_CHECKING:
    from deplife.distributions import ClaimListing, Distribution, DistributionFit, DistributionSelection

_LEVELS = (0.5, 0.9, 0.99, 0.995, 0.999)


def severity(
    claims: Annotated[Path | None, Argument("A table with a row for each claim.", metavar="FILE")] = None,
    *,
    use: Annotated[str | None, Option("HEADER", "The column of amounts, if that is not plain.")] = None,
    truncation: Annotated[float | None, Option("AMOUNT", "Claims under this are not in the file.")] = None,
    limit: Annotated[float | None, Option("AMOUNT", "Claims are capped here, and so censored.")] = None,
    net: Annotated[bool, Option(None, "The amounts are net of their deductibles.")] = False,
    tail_from: Annotated[float | None, Option("AMOUNT", "Fit a generalised Pareto above this.")] = None,
    family: Annotated[
        list[str] | None, Option("NAME", "A family to try, such as lognormal or scipy.burr12. Repeatable.")
    ] = None,
    criterion: Annotated[str, Option("NAME", "Rank by aic or bic.")] = "aic",
    years: Annotated[
        float | None, Option("N", "The years that the file covers; by default from its dates.")
    ] = None,
    out: Annotated[Path | None, output("Write the line as a .toml model for `aggregate`.")] = None,
    example: Example = False,
    options: ReadOptions,
    progress: Progress,
) -> Result:
    """Fit the size and number of claims, and write the line for an aggregate model."""
    from deplife import datasets
    from deplife._base import checks
    from deplife._files.reading.toml import toml_text
    from deplife._files.writing.atomic import write_text
    from deplife.distributions import read_listing, to_keys

    checks.choice("--criterion", criterion := criterion.lower(), ("aic", "bic"))
    if out is not None and out.suffix.lower() != ".toml":
        raise InputError(f"--out is {out}; expected a model file that ends in .toml")
    source = given_or_example(claims, "FILE", example, datasets.path("large_claims.csv"))
    listing = read_listing(source, options, use=use, truncation=truncation, limit=limit, net=net)
    sizes = listing.sizes(family or None, criterion, tail_from, progress)
    counts = listing.counts(sizes.best.distribution, criterion, years)
    if listing.by_year is None and years is None and out is not None:
        warn("the file has no dates, so its claims are taken as one year's; say otherwise with --years")

    number = counts.best.distribution
    claim, paid = _insured(listing, sizes.best.distribution, number.mean(), written=out is not None)
    line = {"count": to_keys(number), "claim": claim}
    sections = [*_ranking("Size", sizes), _figures(sizes.best, listing), *listing.notes]
    if listing.by_year is not None or years is not None:
        sections += _numbers(counts, listing.by_year or {})
    sections += paid
    if out is not None:
        write_text(out, toml_text(line))
        sections.append(Written(f"Line written to {out}; run it with: deplife aggregate {out}"))
    sample = listing.sample
    by_year = [{"year": year, "claims": n} for year, n in (listing.by_year or {}).items()]
    return Result(
        f"Claims in {listing.header!r}: {len(sample):,} rows",
        sections,
        assumptions=listing.assumptions | ({} if tail_from is None else {"Tail from": f"{tail_from:,.15g}"}),
        plots=_plots(sizes),
        data={
            "column": listing.header,
            "rows": len(sample),
            "censored": int(sample.censored.sum()),
            "criterion": criterion,
            **_document(sizes),
            "count": _document(counts) | {"by_year": by_year},
            "line": line,
        },
    )


def _insured(
    listing: "ClaimListing", size: "Distribution", count: float, *, written: bool
) -> tuple[dict[str, Any], list[str]]:
    """The keys of what a policy pays on a claim, and how that differs from the fitted size."""
    from deplife._base.result import amount
    from deplife.distributions import from_keys, to_keys

    whole = to_keys(size)
    if reason := listing.unknown_terms():
        words = (
            f"the line is from the ground up, and so more than the policies pay, as {reason}; "
            "add a typical limit and deductible to its [claim], or fit each kind of policy alone"
        )
        if written:
            warn(words)
        return whole, [f"Note: {words}."]
    terms, weights = zip(*listing.policies(size), strict=True)
    if terms == ({},):
        return whole, []
    if len(terms) == 1:
        claim = whole | terms[0]
        under = " and ".join(f"a {key} of {x:,.15g}" for key, x in terms[0].items())
    else:
        claim = {"distribution": "mixture", "weights": weights, "components": [whole | x for x in terms]}
        under = f"their {len(terms)} sets of deductible and limit"
    mean = from_keys(claim, "claim", Path(), None).mean()
    return claim, [
        f"The fit is from the ground up, and comes to {amount(count * size.mean())} a year. The line is what "
        f"the policies pay under {under}: {amount(count * mean)} a year."
    ]


def _ranking(title: str, selection: "DistributionSelection") -> list[Table | Facts | str]:
    best, frame = selection.best, selection.to_frame()
    frame["distribution"] = [name.partition(" ")[0] for name in frame["distribution"]]
    reasons = "; ".join(f"{name}, as {reason}" for name, reason in selection.skipped.items())
    skipped = reasons and f"Not ranked: {reasons}."
    ranking = Table(
        f"{title}: ranking by {selection.criterion.upper()}",
        frame.drop(columns="parameters"),
        formats=dict.fromkeys(("loglik", "aic", "bic", "behind"), ",.2f"),
        note=skipped,
    )
    estimates = Table(
        f"{title}: {best.name}", best.to_frame(), formats={"estimate": ",.6g", "std_error": ",.3g"}
    )
    return [ranking, estimates] if len(selection.fits) > 1 or skipped else [estimates]


def _numbers(counts: "DistributionSelection", by_year: dict[int, int]) -> list[Table | Facts | str]:
    from deplife._base.result import amount

    number = counts.best.distribution
    seen = Table("Claims by year", {"year": list(map(str, by_year)), "claims": list(by_year.values())})
    return [
        *([seen] if by_year else []),
        *_ranking("Number a year", counts),
        f"On average {amount(number.mean())} claims a year, with a standard deviation of "
        f"{amount(number.std())}.",
    ]


def _figures(best: "DistributionFit", listing: "ClaimListing") -> Table:
    import numpy as np

    from deplife._base.result import amount

    (x, above), loss = listing.sample.survival(), best.distribution
    seen = ["-" if above[-1] > 0 else amount(float(-np.diff(above, prepend=1) @ x))]
    for level in _LEVELS:
        known = above[-1] <= 1 - level and len(listing.sample) * (1 - level) >= 1
        seen.append(amount(x[np.argmax(above <= (1 - level) * (1 + 1e-9))]) if known else "-")
    columns = {
        "": ["mean", *(f"{100 * level:g}% quantile" for level in _LEVELS)],
        "claims": seen,
        "fitted": [amount(value) for value in (loss.mean(), *loss.ppf(_LEVELS))],
    }
    return Table(
        "Size: the claims and the fit", columns, note="-: beyond what the claims show." * ("-" in seen)
    )


def _document(selection: "DistributionSelection") -> dict[str, Any]:
    fits = [
        {"distribution": f.name, "parameters": f.parameters, "loglik": f.loglik, "aic": f.aic, "bic": f.bic}
        for f in selection.fits
    ]
    best = selection.best
    quantiles = {f"{level:g}": best.distribution.ppf(level) for level in _LEVELS}
    figures = {"std_errors": best.std_errors, "mean": best.distribution.mean(), "quantiles": quantiles}
    return {"best": fits[0] | figures, "ranking": fits, "skipped": selection.skipped}


def _plots(sizes: "DistributionSelection") -> list[Plot]:
    from deplife import plots

    drawings = [
        Plot(
            "Quantiles",
            lambda ax: plots.quantiles(sizes, ax=ax),
            caption="Points above the line are claims larger than the model expects.",
        ),
        Plot(
            "Mean excess",
            lambda ax: plots.mean_excess(sizes, ax=ax),
            caption="Where it runs straight, --tail-from can start.",
        ),
        Plot(
            "Hill's estimate",
            lambda ax: plots.hill(sizes, ax=ax),
            caption="Over 0.5 there is no variance, and over 1 no mean.",
        ),
    ]
    sample = sizes.best._sample
    return drawings if (~sample.censored & (sample.values > 0)).sum() >= 10 else drawings[:1]
