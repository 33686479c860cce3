"""A book on many bases, in one pass over it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from deplife._base.checks import Floats, Progress
from deplife._base.result import Section, Summarised, cells_of
from deplife._files import inputs
from deplife._files.inputs import PathLike
from deplife._files.ledger import Ledger
from deplife._files.options import ReadOptions
from deplife._files.reading.table import Source
from deplife.life._books.basis import Basis
from deplife.life._books.basis_text import basis_text
from deplife.life._books.book import basis_for, run
from deplife.life._books.results.valuation import BookValuation
from deplife.life._books.rows.policies import Rows
from deplife.life._books.stream import Request
from deplife.life._books.valuer import ValuedBatch, Valuer, shifted
from deplife.life._scenarios.variations import BASE, Scenario, scenarios_of
from deplife.life._valuation.book_kernel import Wanted

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client


@dataclass(frozen=True, repr=False, kw_only=True)
class ScenarioValues(Summarised):
    """A book's total value on its basis and under each scenario.

    Attributes:
        totals: By the scenario's name, with "base" first.

    >>> book, basis = datasets.path("members.csv"), datasets.path("scheme.toml")
    >>> found = life.value_scenarios(book, basis, datasets.path("scenarios.toml"))
    >>> list(found.to_frame())
    ['value', 'change', 'share']
    """

    basis: Basis
    policies: int
    totals: Mapping[str, float]
    ledger: Ledger
    _descriptions: Mapping[str, str]

    def to_frame(self) -> "pd.DataFrame":
        """For each scenario its value, the change from the base, and that as a share of the base."""
        import pandas as pd

        return pd.DataFrame(self._columns()).set_index("scenario")

    def __repr__(self) -> str:
        return f"<ScenarioValues of {self.policies:,} policies under {len(self.totals) - 1:,} scenarios>"

    def _columns(self) -> dict[str, Any]:
        values = np.array(list(self.totals.values()))
        change = values - values[0]
        share = change / abs(values[0]) if values[0] else change * np.nan
        return {"scenario": list(self.totals), "value": values, "change": change, "share": share}

    def _sections(self) -> Iterator[Section]:
        yield f"Scenarios for {self.policies:,} policies"
        yield f"Input: {self.ledger.summary()}"
        yield cells_of(self.to_frame(), {"value": ",.2f", "change": "+,.2f", "share": "+.2%"})
        yield from (f"{name}: {words}" for name, words in self._descriptions.items())


def value_scenarios(
    table: Source,
    basis: Basis | PathLike,
    scenarios: Mapping[str, Any] | PathLike,
    *,
    options: ReadOptions | None = None,
    client: "Client | None" = None,
    progress: Progress | None = None,
) -> ScenarioValues:
    """Value a book on its basis and under each scenario, reading it once. Net premiums stay as on the base.

    Args:
        table: A book, as for `value_book`.
        scenarios: By name, each a `Basis` or a dict of a basis file's keys that replace the base's; or a TOML
            file with a table for each. `interest_shift` adds to all rates, and `mortality_factor` scales
            mortality from today. A change of interest alone is priced from the cash flows, at little cost.

    >>> book, basis = datasets.path("members.csv"), datasets.path("scheme.toml")
    >>> totals = life.value_scenarios(book, basis, {"up": {"interest_shift": 0.01}}).totals
    >>> list(totals), totals["up"] < totals["base"]
    (['base', 'up'], True)
    """
    with inputs.shared_inputs():
        basis = basis_for(table, basis, options)
        study = ScenarioStudy(scenarios, basis)
        return study.result(run(table, Request.of_study(study, basis, options), None, client, progress))


class ScenarioStudy:
    def __init__(self, scenarios: Mapping[str, Any] | PathLike, base: Basis) -> None:
        self._scenarios = scenarios_of(scenarios, base)
        self.bases: Sequence[Basis] = [own.basis for own in self._scenarios.values() if own.basis is not None]
        self.wanted = Wanted(moments=len(self.bases) < len(self._scenarios))

    def fingerprint(self) -> str:
        return repr(
            [(name, own.basis and basis_text(own.basis), own[1:]) for name, own in self._scenarios.items()]
        )

    def add_up(self, batch: ValuedBatch, stressed: Floats) -> dict[str, Floats]:
        return {
            "scenarios": np.array([self._total(name, own, batch) for name, own in self._scenarios.items()])
        }

    def result(self, valuation: BookValuation) -> ScenarioValues:
        totals = dict(zip(self._scenarios, valuation._totals.figures["scenarios"].tolist(), strict=True))
        words = {name: own.in_words for name, own in self._scenarios.items()}
        return ScenarioValues(
            basis=valuation.basis,
            policies=valuation.policies,
            totals={BASE: valuation.totals["value"], **totals},
            ledger=valuation.ledger,
            _descriptions=words,
        )

    @cached_property
    def _valuers(self) -> dict[str, Valuer]:
        return {name: Valuer(own.basis) for name, own in self._scenarios.items() if own.basis is not None}

    def _total(self, name: str, scenario: Scenario, batch: ValuedBatch) -> float:
        if scenario.basis is None:
            return batch.shifted(scenario.interest, scenario.interest_shift)
        base = batch.job
        rows = Rows(base.rows.batch, scenario.basis, base.rows.date_order, f", under the scenario {name!r}")
        columns: dict[str, Any] = {"interest": rows.policies["interest"] + scenario.interest_shift}
        if scenario.mortality_factor != 1:
            columns["mortality_factor"] = scenario.mortality_factor
        if "premium" in rows.policies and "premium" in base.policies:
            net = np.isnan(rows.policies["premium"]) & np.isnan(base.rows.policies["premium"])
            columns["premium"] = np.where(net, base.policies["premium"], rows.policies["premium"])
        for subject, doubt in rows.doubts.items():
            if subject not in base.rows.doubts:  # kept apart, lest it hide the base's in another batch
                base.rows.doubts.setdefault(f"{subject} in a scenario", doubt)
        job = self._valuers[name].prepare(rows, **columns)
        return job.total(shifted(scenario.interest, scenario.interest_shift))
