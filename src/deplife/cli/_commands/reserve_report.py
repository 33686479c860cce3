"""The tables, plots and JSON of `deplife reserve`, and those of its chain ladders."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from deplife import reserving
from deplife._base.errors import InputError, warn
from deplife._base.interest import YieldCurve, interest_in_words
from deplife._files.ledger import some
from deplife.cli._commands.reserve_options import Methods
from deplife.cli._output.result import Facts, Plot, Result, Table
from deplife.reserving import ChainLadder, Selection, Triangle

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DETAILED_LINES = 12  # with more triangles than this, only their totals are shown
_SHOWN_ORIGINS = 25
_SHOWN_PERIODS = 16  # a wider triangle does not fit the page; the workbook has it
_SIGNIFICANT = 0.05
_LIKELY_YEARS = 20  # more numbered origins than this are as likely quarters
_AVERAGES = {
    "volume, all": Selection(),
    "volume, last 5": Selection(last=5),
    "volume, last 3": Selection(last=3),
    "simple, all": Selection(average="simple"),
}


def draw(name: str, subject: object, ax: "Axes", **options: Any) -> None:
    from deplife import plots

    getattr(plots, name)(subject, ax=ax, **options)


def records(frame: pd.DataFrame) -> Any:
    return frame.reset_index().to_dict("records")


@contextmanager
def _naming(line: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{line}: {str(error).removeprefix('triangle: ')}") from None


def _by_line(rows: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame.from_dict(dict(rows), orient="index").rename_axis("line")


class Report:
    """Gathers one run's figures, starting from the chain ladder."""

    def __init__(
        self,
        lines: Mapping[str, Triangle],
        selections: Mapping[str, Selection],
        interest: float | YieldCurve | None,
        *,
        reporting: bool,
    ) -> None:
        self.lines, self.selections, self.interest, self.reporting = lines, selections, interest, reporting
        self.stack = stack = reserving.chain_ladder(lines, selection=selections)
        choices = {replace(one, variance=None, development_period=None) for one in selections.values()}
        self.selects = not choices <= {Selection(), Selection(tail=1)}
        usable = [name for name, reserve in zip(stack, stack.reserve, strict=True) if np.isfinite(reserve)]
        self.ladders = {name: stack[name] for name in usable or stack}
        self.frames = {name: ladder._frame() for name, ladder in self.ladders.items()}
        self.money = ",.0f" if np.nanmax(np.abs(stack.reserve)) >= 1000 else ",.3f"
        self.sections: list[Table | Facts | str] = []
        self.plots: list[Plot] = []
        self.notes: list[str] = []
        self.data: dict[str, Any] = {"chain_ladder": stack._frame().to_dict("index")}
        self.assumptions = self._settings()
        for name, ladder in self.ladders.items():
            self.data["chain_ladder"][name].update(self._figures(ladder))
            if len(lines) <= _DETAILED_LINES:
                self._add_detail(name, ladder)
        self._add_totals()
        if not self.stack.reserve.any() and all(triangle._is_completed for triangle in lines.values()):
            warn("no cell is left to predict; --upper reserves the upper half of a completed square")

    def add_periods(self, *, are_stated: bool) -> None:
        """State the triangles' periods among the assumptions. Nothing but a default makes numbers years."""
        kinds = {(t.period, t.development_period): t for t in self.lines.values()}
        words = [f"{period}s" + f", developing by {step}" * (step != period) for period, step in kinds]
        numbered = [t.shape[0] for t in self.lines.values() if t.period == "year" and not t._is_dated]
        if numbered and not are_stated:
            words.append("origins that are not dates are taken as years (--period)")
            if self.interest is not None and max(numbered) > _LIKELY_YEARS:
                warn(
                    f"the {max(numbered)} origins are not dates, and are discounted as years. Confirm that "
                    "with --period year, or give --period quarter or month"
                )
        self.assumptions = {"Periods": "; ".join(words)} | self.assumptions

    def add_methods(self, methods: Methods, incurred: Mapping[str, Triangle]) -> None:
        if methods.loss_ratio is not None:
            self._add_bornhuetter_ferguson(methods.expected_losses())
        is_plain = not self.selects and all(one._variance == "mack" for one in self.ladders.values())
        if not is_plain and (flags := methods.given("multi_line", "incurred")):
            warn(
                f"the methods of {' and '.join(flags)} use every link, Mack's rule for a lone one, and no "
                "tail"
            )
        if methods.multi_line:
            self._add_multi_line()
        if incurred:
            self._add_incurred(incurred, methods.last_sigma)

    def unreserved(self) -> str:
        """A sentence for beside a total, if that lacks some origins."""
        origins = [f"{name} {origin}" for name, one in self.ladders.items() for origin in one._unreserved]
        text = f" The chain ladder reserves nothing for {some(origins)}, with no amount so far."
        return text * bool(origins)

    def by_origin(self) -> pd.DataFrame:
        table = pd.concat(
            {name: frame.iloc[:-1] for name, frame in self.frames.items()}, names=["line"]
        ).reset_index()
        steps = {name: triangle.development_period for name, triangle in self.lines.items()}
        if set(steps.values()) != {"year"}:  # which is what one_year_error then covers
            table["development_period"] = table["line"].map(steps)
        return table.astype({"origin": str}).rename(columns={"reserve": "chain_ladder"})

    def result(self) -> Result:
        sections = [*self.sections, *(f"Note: {note}." for note in self.notes)]
        return Result("Reserves", sections, assumptions=self.assumptions, plots=self.plots, data=self.data)

    def table(
        self,
        title: str,
        frame: pd.DataFrame,
        *,
        note: str = "",
        total: bool = False,
        report_only: bool = False,
        **formats: Any,
    ) -> Table:
        numbers = frame.select_dtypes("number")
        vast = (numbers.replace(np.inf, 0).abs().max() >= 1e16).to_dict()
        money = {str(name): ".3e" if vast[name] else self.money for name in numbers}
        return Table(
            title,
            frame.reset_index(),
            formats=money | formats,
            note=note,
            total=total,
            report_only=report_only,
        )

    def _settings(self) -> dict[str, object]:
        settings = {name: ladder._settings() for name, ladder in self.ladders.items()}
        found: dict[str, object] = {"Chain ladder": next(iter(settings.values()))}
        if len(set(settings.values())) > 1:
            found = {"Chain ladder": "by line"} | {
                f"Chain ladder of {n}": text for n, text in settings.items()
            }
        latest = dict.fromkeys(str(t._diagonal_label(t._valuation)) for t in self.lines.values())
        found = {"Latest diagonal": ", ".join(list(latest)[:_DETAILED_LINES])} | found
        if self.interest is not None:
            found["Interest"] = f"{interest_in_words(self.interest)}, from the middle of each period"
        return found

    def _figures(self, ladder: ChainLadder) -> dict[str, Any]:
        figures = {
            "origins": ladder.triangle.origins,
            "reserves": ladder.reserves,
            "factors": ladder.factors,
            "tail": ladder.tail,
            "notes": ladder.notes,
            "development_period": ladder.triangle.development_period,
            "error_within_year": ladder.error_within(years=1),
            "run_off_errors": ladder.run_off_errors,
            "cash_flows": ladder._payments().sum(axis=0),
        }
        if len(self.lines) <= _DETAILED_LINES:
            figures |= {f"{kind}_test": test._figures() for kind, test in ladder._links.tests().items()}
        return (
            figures if self.interest is None else figures | {"discounted": ladder.discounted(self.interest)}
        )

    def _add_detail(self, name: str, ladder: ChainLadder) -> None:
        frame, figures = ladder._shown_frame(), self.data["chain_ladder"][name]
        note = "Factors: " + " ".join(f"{f:.4f}" for f in ladder.factors) + f"; tail {ladder.tail:.4f}."
        long = len(frame) > _SHOWN_ORIGINS
        self.sections.append(
            self.table(f"Chain ladder of {name}", frame, note=note, total=True, report_only=long)
        )
        if self.reporting:
            self._add_workings(name, ladder)
        self.notes += [f"{name}: {note}" for note in ladder.notes]
        for kind, fault in (("calendar", "calendar effects"), ("correlation", "correlation between steps")):
            if (p := figures.get(f"{kind}_test", {}).get("p_value", 1)) < _SIGNIFICANT:
                self.notes.append(
                    f"{name}: Mack's test finds {fault} (p = {p:.2g}), which his error leaves out"
                )
        caption = "Dashed lines are the chain ladder's projections."
        self.plots += [
            Plot(f"Development of {name}", partial(draw, "development", ladder), caption=caption),
            Plot(f"Links and factors of {name}", partial(draw, "factors", ladder)),
            Plot(f"Run-off of {name}", partial(draw, "run_off", ladder)),
            Plot(f"Link residuals of {name}", partial(draw, "link_residuals", ladder, by="calendar")),
        ]

    def _add_workings(self, name: str, ladder: ChainLadder) -> None:
        if ladder.triangle.shape[1] <= _SHOWN_PERIODS:
            amounts = ladder.triangle.to_frame().rename(columns=str)
            self.sections.append(self.table(f"Cumulative amounts of {name}", amounts, report_only=True))
            note = "Step j leads from development j. Links in brackets are left out."
            self.sections.append(Table(f"Links of {name}", _links(ladder), note=note, report_only=True))
        self.sections.append(self.table(f"Run-off of {name}", _run_off(ladder), report_only=True))

    def _add_totals(self) -> None:
        shown, figures = self.stack._shown_frame(), _by_line(self.data["chain_ladder"])
        more = ["error_within_year"] * ("one_year_error" not in shown) + ["discounted"] * (
            self.interest is not None
        )
        for column in more:
            shown.insert(len(shown.columns) - ("reason" in shown), column, figures[column])
        has_total = (
            1 < len(shown) <= _DETAILED_LINES and not self.stack.reasons and "total" not in shown.index
        )
        if has_total:
            shown.loc["total"] = shown.filter(["reserve", "discounted"]).sum()
        note = "The errors are not added up; --multi-line gives that of the total." * has_total
        note += self.unreserved()
        self.sections.insert(0, self.table("Chain ladder", shown, total=has_total, note=note.strip()))
        tests = {
            (name, kind): own[f"{kind}_test"]
            for name, own in self.data["chain_ladder"].items()
            for kind in ("calendar", "correlation")
            if f"{kind}_test" in own
        }
        if tests:
            table = pd.DataFrame.from_dict(tests, orient="index").rename_axis(["line", "test"])
            formats: dict[str, Any] = dict.fromkeys(map(str, table), ".3f")
            self.sections.append(
                self.table("Tests of the chain ladder, by Mack", table, report_only=True, **formats)
            )

    def _add_bornhuetter_ferguson(self, arguments: dict[str, Any]) -> None:
        results = {}
        for name, frame in self.frames.items():
            with _naming(name):
                found = reserving.bornhuetter_ferguson(
                    self.lines[name], selection=self.selections[name], **arguments
                )
            frame["bornhuetter_ferguson"] = found.to_frame()["reserve"]
            ratios = found.loss_ratios
            results[name] = {"loss_ratio": ratios[-1], "reserve": found.reserve, "loss_ratios": ratios}
        self.data["bornhuetter_ferguson"] = results
        table = _by_line(results)
        note = "The loss ratio is the newest origin's." * any(np.ptp(x) > 1e-9 for x in table["loss_ratios"])
        self.sections.append(
            self.table(found._title, table.drop(columns="loss_ratios"), note=note, loss_ratio=".1%")
        )

    def _add_multi_line(self) -> None:
        found = reserving.multi_chain_ladder(self.lines)
        frame = found.to_frame()
        self.data["multi_line"] = {
            "reserve": found.reserve,
            "std_error": found.std_error,
            "by_line": records(frame),
            "correlation": found.correlation,
            "factors": dict(zip(found.names, found.factors, strict=True)),
            "notes": found.notes,
        }
        self.sections.append(self.table("Multi-line chain ladder", frame, total=True))
        self.notes += [note for note in found.notes if note not in self.notes]
        for name, reserves in zip(found.names, found.ultimates - found.latest, strict=True):
            self.frames[name]["multi_line"] = np.append(reserves, reserves.sum())

    def _add_incurred(self, incurred: Mapping[str, Triangle], last_sigma: float | None) -> None:
        self.data.update(munich={}, paid_incurred={})
        rows = {}
        for name, frame in self.frames.items():
            with _naming(name):
                munich = reserving.munich_chain_ladder(
                    self.lines[name], incurred[name], last_sigma=last_sigma
                )
                chain = reserving.paid_incurred_chain(self.lines[name], incurred[name])
            ultimates = munich.to_frame()
            frame["munich_paid"] = ultimates["paid_ultimate"] - ultimates["paid"]
            frame["munich_incurred"] = ultimates["incurred_ultimate"] - ultimates["paid"]
            frame["paid_incurred"] = chain.to_frame()["reserve"]
            rows[name] = dict(frame.iloc[-1][["munich_paid", "munich_incurred", "paid_incurred"]])
            rows[name]["std_error"] = chain.std_error
            self.data["munich"][name] = {
                side: {"ultimate": own.ultimate, "ultimates": own.ultimates, "slope": own.slope}
                for side, own in (("paid", munich.paid), ("incurred", munich.incurred))
            }
            figures = "reserve", "std_error", "reserves", "std_errors"
            self.data["paid_incurred"][name] = {figure: getattr(chain, figure) for figure in figures}
            self.notes += [f"{name}: {note}" for note in chain.notes]
            if len(self.lines) <= _DETAILED_LINES:
                self.plots.append(
                    Plot(f"Paid over incurred of {name}", partial(draw, "paid_to_incurred", munich))
                )
        note = "Each reserve is an ultimate less paid. The error is the paid-incurred chain's."
        self.sections.append(self.table("Paid and incurred", _by_line(rows), note=note))


def _links(ladder: ChainLadder) -> dict[str, list[str]]:
    """The links by origin, above the averages that factors are commonly chosen from, and those chosen."""
    links, triangle = ladder._links, ladder.triangle
    rows = {
        str(origin): [f"({x:.3f})" if out else f"{x:.3f}" for x, out in zip(ratios, dropped, strict=True)]
        for origin, ratios, dropped in zip(triangle.origins, links.ratios, links.dropped, strict=True)
        if not np.isnan(ratios).all()
    }
    averages = {title: ladder._averages(chosen) for title, chosen in _AVERAGES.items()}
    onward = np.cumprod(np.append(ladder.factors, ladder.tail)[::-1])[:0:-1]
    for title, factors in (averages | {"selected": ladder.factors, "to ultimate": onward}).items():
        rows[title] = [f"{x:.3f}" for x in factors]
    steps = range(len(ladder.factors))
    return {"origin": list(rows)} | {
        str(j): ["" if "nan" in row[j] else row[j] for row in rows.values()] for j in steps
    }


def _run_off(ladder: ChainLadder) -> pd.DataFrame:
    """By future period. All that is paid or learnt beyond the last column's turn is in one row."""
    flows, errors = ladder._payments().sum(axis=0), ladder._run_off
    count = len(errors) - ladder._has_tail
    periods = [*map(str, range(1, count + 1)), *["later"] * ladder._has_tail]
    payments = np.append(flows[:count], [flows[count:].sum()] * ladder._has_tail)
    return pd.DataFrame({"payments": payments, "error": errors}, index=pd.Index(periods, name="period"))
