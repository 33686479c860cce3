"""What `deplife value` shows: on a terminal, as JSON, and as a report that can be signed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from deplife._base.errors import InputError
from deplife.cli._output.result import Facts, Plot, Result, Table, Written

if TYPE_CHECKING:
    from deplife.life import Basis, BookSimulation, BookValuation, ScenarioValues, Solvency

MONEY = ",.2f"

_TOTALS = {
    "value": "Value",
    "independent": "If independent",
    "same_margins": "With the same margins",
    "lower": "Lower bound",
    "upper": "Upper bound",
    "premium": "Premiums a year",
}
_LEGS = ("member", "spouse", "guarantee", "expenses", "premiums")
_KEY_RATES = (1, 5, 10, 20, 30)
_RESERVE_YEARS = (0, 1, 2, 3, 5, 10, 20, 30, 40, 50)
_BAND_ENDS = (*range(1, 11), 15, 20, 30, 40, 50)
_GROUPS_SHOWN = 200
_BARS_SHOWN = 30
_FLOWS_NOTE = "Not discounted. A report, --json and --cash-flows-out have every year."


@dataclass
class _Page:
    sections: list[Table | Facts | str] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)
    plots: list[Plot] = field(default_factory=list)


def result(
    valuation: "BookValuation",
    studies: Sequence["ScenarioValues | Solvency | BookSimulation"],
    written: Mapping[str, Path | None],
    *,
    show_cash_flows: bool,
    seed: int,
) -> Result:
    from deplife.life import ScenarioValues, Solvency

    page = _Page()
    _totals(page, valuation)
    if "same_margins" in valuation.totals:
        _details(page, valuation)
    _reconciliation(page, valuation)
    _products(page, valuation)
    if valuation._totals.groups.by:
        _groups(page, valuation)
    if valuation._totals.sensitivities:
        _sensitivities(page, valuation)
    for study in studies:
        if isinstance(study, ScenarioValues):
            _scenarios(page, study)
        elif isinstance(study, Solvency):
            _solvency(page, study)
        else:
            _simulation(page, study, seed)
    if valuation._totals.groups.periods:
        _cash_flows(page, valuation, hidden=not show_cash_flows)
    page.sections += curve_tables(valuation.basis)
    if valuation._folder is not None:
        page.sections.append(f"The book's SHA-256 is {valuation._folder.sha256}")
    page.sections += [Written(f"{name} written to {path}") for name, path in written.items() if path]
    page.data["basis"] = assumptions = valuation._assumptions()
    return Result(
        "Book valuation",
        page.sections,
        assumptions=assumptions,
        plots=_plots(valuation) + page.plots,
        data=page.data,
    )


def drawn(name: str, subject: object) -> Callable[[Any], object]:
    def draw(ax: Any) -> object:
        from deplife import plots

        return getattr(plots, name)(subject, ax=ax)

    return draw


def curve_tables(basis: "Basis", of: str = "") -> list[Table]:
    """Every curve in full, for a report's appendix."""
    from deplife.life import YieldCurve

    curves = {"interest": basis.interest, **{f"the index {name}": own for name, own in basis.indices.items()}}
    return [
        Table(
            f"Spot rates of {name}{of}",
            {"maturity": own.maturities, "rate": own.rates},
            formats={"rate": ".4%"},
            report_only=True,
        )
        for name, own in curves.items()
        if isinstance(own, YieldCurve)
    ]


def _totals(page: _Page, valuation: "BookValuation") -> None:
    totals, folder = valuation.totals, valuation._folder
    facts: dict[str, object] = {"Policies": valuation.policies}
    page.data |= {
        "policies": valuation.policies,
        "rejected": valuation.rejected,
        "repeated_ids": valuation._totals.repeated_ids,
        **totals,
        "ratio": valuation.ratio,
    }
    if valuation.rejected:
        facts |= {"Rows rejected": valuation.rejected, "Rows read": valuation.policies + valuation.rejected}
    if valuation._totals.repeated_ids:
        facts["Repeated ids"] = valuation._totals.repeated_ids
    if folder is not None:
        earlier = f", {folder.skipped:,} finished earlier" if folder.skipped else ""
        facts["Partitions"] = f"{folder.partitions:,}{earlier}"
        page.data |= {"partitions": folder.partitions, "skipped": folder.skipped, "sha256": folder.sha256}
    ratios = {"Ratio to independence": valuation.ratio}
    if "same_margins" in totals:
        page.data["ratio_to_same_margins"] = ratios["Ratio to same margins"] = valuation._ratio_to(
            "same_margins"
        )
    facts |= {
        label: format(totals[name], MONEY) for name, label in _TOTALS.items() if name in _telling(valuation)
    }
    if valuation._shows_dependence:
        facts |= {name: f"{ratio:.4f}" for name, ratio in ratios.items() if ratio is not None}
    page.sections.append(Facts("Totals", facts))


def _telling(valuation: "BookValuation") -> set[str]:
    """The totals worth showing: without dependence, two of them only repeat the value."""
    return valuation.totals.keys() - (() if valuation._shows_dependence else ("independent", "same_margins"))


def _details(page: _Page, valuation: "BookValuation") -> None:
    totals = valuation.totals
    if valuation._shows_dependence:
        steps = {
            "independent lives": totals["independent"],
            "level of mortality": totals["same_margins"] - totals["independent"],
            "dependence alone": totals["value"] - totals["same_margins"],
            "value": totals["value"],
        }
        page.sections.append(_sum("Dependence apart from level", "step", steps, valuation._comparisons))
    page.sections.append(
        _sum("By leg", "leg", {name: totals[name] for name in (*_LEGS, "value") if name in totals})
    )


def _sum(title: str, header: str, amounts: Mapping[str, float], note: str = "") -> Table:
    columns = {header: list(amounts), "amount": list(amounts.values())}
    return Table(title, columns, formats={"amount": MONEY}, note=note, total=True)


def _rows(columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _reconciliation(page: _Page, valuation: "BookValuation") -> None:
    amounts = valuation._totals.amounts
    rows = {
        "valued": valuation.policies,
        "set aside": valuation.rejected,
        "read": valuation.policies + valuation.rejected,
    }
    sums = [amounts["valued"], amounts["rejected"], amounts["valued"] + amounts["rejected"]]
    page.data["reconciliation"] = {
        name.replace(" ", "_"): {"rows": count, "amount": amount}
        for (name, count), amount in zip(rows.items(), sums, strict=True)
    }
    counted = f" Times count, those valued are {amounts['counted']:{MONEY}}." * (
        amounts["counted"] != amounts["valued"]
    )
    columns = {"rows": list(rows), "number": list(rows.values()), "amount": sums}
    note = f"Amounts are as the book gives them.{counted}"
    page.sections.append(
        Table("Reconciliation", columns, formats={"number": ",d", "amount": MONEY}, note=note, total=True)
    )


def _products(page: _Page, valuation: "BookValuation") -> None:
    page.data["by_product"] = by_product = valuation._by_product()
    if len(by_product["product"]) > 1:
        names = [name for name in by_product if name == "policies" or name in _telling(valuation)]
        columns = {name: by_product[name] for name in ("product", *names)}
        page.sections.append(Table("By product", columns, formats=dict.fromkeys(names, ",.0f")))


def _groups(page: _Page, valuation: "BookValuation") -> None:
    """In two tables, so that neither is wider than a page."""
    groups = valuation._totals.groups
    columns, by = groups.table(), " and ".join(groups.by)
    page.data["groups"] = _rows({name: own.tolist() for name, own in columns.items()})
    labels = {
        name: [*map(str, columns[name][:_GROUPS_SHOWN]), "total" * (name == groups.by[0])]
        for name in groups.by
    }
    more = len(groups.keys) - _GROUPS_SHOWN
    note = f"The total includes {more:,} more groups; --groups-out writes them all." if more > 0 else ""

    def table(title: str, names: Sequence[str]) -> Table:
        sums = {name: [*columns[name][:_GROUPS_SHOWN], columns[name].sum()] for name in names}
        return Table(title, labels | sums, formats=dict.fromkeys(names, ",.0f"), note=note, total=True)

    counts = ["policies", "lives"] if (columns["lives"] != columns["policies"]).any() else ["policies"]
    totals = [name for name in _TOTALS if name in _telling(valuation)]
    page.sections.append(table(f"By {by}", [*counts, "amount", *totals]))
    if legs := [name for name in _LEGS if name in columns and columns[name].any()]:
        page.sections.append(table(f"Legs by {by}", [*legs, "value"]))


def _sensitivities(page: _Page, valuation: "BookValuation") -> None:
    page.data["sensitivities"] = changes = valuation.sensitivities
    columns = {"assumption": list(changes), "change in value": list(changes.values())}
    if value := valuation.totals["value"]:
        columns["share"] = [change / abs(value) for change in changes.values()]
    page.sections.append(
        Table("Sensitivities", columns, formats={"change in value": "+,.0f", "share": "+.2%"})
    )


def _scenarios(page: _Page, found: "ScenarioValues") -> None:
    page.data["scenarios"] = dict(found.totals)
    columns = found._columns() | {"differs by": ["", *found._descriptions.values()]}
    page.sections.append(
        Table("Scenarios", columns, formats={"value": ",.0f", "change": "+,.0f", "share": "+.2%"})
    )
    caption = f"The {_BARS_SHOWN} largest changes." if len(found._descriptions) > _BARS_SHOWN else ""
    page.plots.append(Plot("Scenarios", drawn("tornado", found), caption=caption))


def _solvency(page: _Page, found: "Solvency") -> None:
    names = ("stresses", "capital", "risk_margin", "cost_of_capital", "taper", "projected_capital")
    page.data["solvency"] = {name: getattr(found, name) for name in names} | {"notes": found._notes}
    columns = {
        "stress": [name.replace("_", " ") for name in found.stresses],
        "cost": list(found.stresses.values()),
    }
    note = " ".join(f"{text[0].upper()}{text[1:]}." for text in found._notes)
    page.sections += [
        Facts("Solvency II standard formula", found._figures()),
        Table("Stresses", columns, formats={"cost": ",.0f"}, note=note),
    ]
    page.plots.append(
        Plot(
            "Solvency II stresses",
            drawn("tornado", found),
            caption="The interest stresses are not in the capital.",
        )
    )


def _simulation(page: _Page, found: "BookSimulation", seed: int) -> None:
    frame, level = found.to_frame(), found.draws._level_shown()
    trend = None if found.trend is None else found.trend._title()
    facts = {"paths": len(found.total), "seed": seed, "level": level, "trend": trend}
    page.data["simulation"] = facts | frame.to_dict("index")
    shown = frame.rename(index={"trend_only": "the trend", "total": "all" if trend else "lifetimes"})
    note = f"{len(found.total):,} paths from seed {seed}; VaR and TVaR at {100 * level:g}%."
    note += f" Trend: {trend}." if trend else ""
    table = shown.rename_axis("risk").iloc[0 if trend else 1 :]
    page.sections.append(
        Table("Simulated value", table, formats=dict.fromkeys(frame.columns, ",.0f"), note=note)
    )
    page.plots.append(Plot("Simulated value", drawn("simulated_values", found)))


def _cash_flows(page: _Page, valuation: "BookValuation", *, hidden: bool) -> None:
    page.data["cash_flows"] = flows = valuation._cash_flow_columns()
    amounts = [column for name, column in flows.items() if name != "year"]
    years = max(
        (year + 1 for own in amounts for year, amount in enumerate(own) if abs(amount) >= 0.5), default=0
    )
    names = [
        name for name in flows if name != "year" and (name != "independent" or valuation._shows_dependence)
    ]
    ends = [*(end for end in _BAND_ENDS if end < years), years]
    bands = [(start, end) for start, end in zip([0, *ends], ends, strict=False) if end > start]
    banded = {"years": [f"{start + 1} to {end}" if end > start + 1 else str(end) for start, end in bands]} | {
        name: [flows[name][start:end].sum() for start, end in bands] for name in names
    }
    formats = dict.fromkeys(names, ",.0f")
    yearly = {name: flows[name][:years] for name in ("year", *names)}
    if not hidden:
        page.sections.append(Table("Expected cash flows", banded, formats=formats, note=_FLOWS_NOTE))
    if hidden or len(bands) < years:
        page.sections.append(Table("Expected cash flows by year", yearly, formats=formats, report_only=True))
    _projection(page, valuation, years, hidden=hidden)


def _projection(page: _Page, valuation: "BookValuation", years: int, *, hidden: bool) -> None:
    times = [year for year in _RESERVE_YEARS if year <= years]
    try:
        reserves = {"year": times, "reserve": valuation.projected_reserves(times)}
        durations = {"maturity": _KEY_RATES, "duration": valuation.key_rate_durations(_KEY_RATES)}
    except InputError as error:
        page.sections.append(f"There are no projected reserves or durations: {error}.")
        return
    page.data |= {"projected_reserves": _rows(reserves), "key_rate_durations": _rows(durations)}
    page.sections += [
        Table(
            "Projected reserves",
            reserves,
            formats={"reserve": ",.0f"},
            note="At today's forward rates.",
            report_only=hidden,
        ),
        Table("Key-rate durations", durations, formats={"duration": ".3f"}, report_only=hidden),
    ]


def _plots(valuation: "BookValuation") -> list[Plot]:
    found = [Plot("Expected cash flows", drawn("cash_flows", valuation))]
    if valuation._shows_dependence:
        caption = "By the first life's age today, in five-year bands."
        found.append(
            Plot("Ratio to independence", drawn("ratio_to_independence", valuation), caption=caption)
        )
    if "lower" in valuation.totals:
        caption = "The range over all dependence, given each life's own survival curve."
        found.append(Plot("Bounds", drawn("value_bounds", valuation), caption=caption))
    return found
