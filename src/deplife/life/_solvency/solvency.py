"""A book's life stresses, their capital and its risk margin."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats, Progress
from deplife._base.errors import InputError
from deplife._base.interest import YieldCurve
from deplife._base.result import Cells, Section, Summarised, cells_of, note_lines
from deplife._files import inputs
from deplife._files.inputs import PathLike
from deplife._files.ledger import Ledger
from deplife._files.options import ReadOptions
from deplife._files.reading.table import Source
from deplife.life._books.basis import Basis
from deplife.life._books.book import basis_for, run
from deplife.life._books.mortality_sets import is_markov
from deplife.life._books.results.projection import MAX_RATES, Payments
from deplife.life._books.results.valuation import BookValuation
from deplife.life._books.stream import Request
from deplife.life._books.valuer import Job, ValuedBatch
from deplife.life._solvency import formula
from deplife.life._solvency.formula import INTEREST_STRESSES, LIFE_STRESSES
from deplife.life._valuation.book_kernel import Wanted, add_padded
from deplife.life._valuation.policies import ANNUITY

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

# A rise below this share of a value is the error of the arithmetic, and does not make a policy exposed.
_ROUNDING = 1e-9


@dataclass(frozen=True, repr=False, kw_only=True)
class Solvency(Summarised):
    """A book under the life stresses of the Solvency II standard formula.

    Attributes:
        value: The best estimate.
        stresses: The cost of each stress. `interest_up` and `interest_down` are the whole book's change.
        capital: The life stresses together.
        projected_capital: The capital today and on each anniversary, on which the risk margin is charged.

    >>> found = life.solvency(datasets.path("members.csv"), datasets.path("scheme.toml"))
    >>> found.stresses["longevity"] > found.stresses["expense"] > 0
    True
    """

    basis: Basis
    policies: int
    value: float
    stresses: Mapping[str, float]
    capital: float
    risk_margin: float
    cost_of_capital: float
    taper: float
    projected_capital: tuple[float, ...]
    ledger: Ledger

    _notes = (
        "the interest stresses are those of 2015, for the liabilities alone. They are not in the capital, as "
        "there are no assets here",
        "the risk margin is simplified: each risk runs off as the projected benefits and expenses of the "
        "policies that it hurts",
        "left out are disability, revision, operational risk, and the 70% mass lapse of group pension funds",
    )

    def to_frame(self) -> "pd.DataFrame":
        """The cost of each stress."""
        import pandas as pd

        return pd.DataFrame({"cost": self.stresses.values()}, pd.Index(self.stresses, name="stress"))

    def __repr__(self) -> str:
        return f"<Solvency of {self.policies:,} policies: capital {self.capital:,.2f}>"

    def _figures(self) -> dict[str, str]:
        figures = {"Best estimate": self.value, "Life capital": self.capital, "Risk margin": self.risk_margin}
        terms = {"Cost of capital": f"{100 * self.cost_of_capital:g}%", "Taper": f"{self.taper:g}"}
        return {name: f"{figure:,.2f}" for name, figure in figures.items()} | terms

    def _sections(self) -> Iterator[Section]:
        yield f"Solvency II standard formula (Regulation 2015/35) for {self.policies:,} policies"
        yield f"Input: {self.ledger.summary()}"
        yield cells_of(self.to_frame(), {"cost": ",.2f"})
        yield Cells(["", ""], list(self._figures().items()))
        yield from note_lines(self._notes)


def solvency(
    table: Source,
    basis: Basis | PathLike,
    *,
    cost_of_capital: float = 0.06,
    taper: float = 1.0,
    options: ReadOptions | None = None,
    client: "Client | None" = None,
    progress: Progress | None = None,
) -> Solvency:
    """The Solvency II life and interest stresses of a book, the life capital, and the risk margin.

    A life stress costs the sum of the rises in value of the policies that it hurts; expenses are netted.

    Args:
        table: A book, as for `value_book`.
        cost_of_capital: The risk margin's yearly charge on capital.
        taper: The charge in year t is weighted by max(taper^t, 0.5).

    >>> book, basis = datasets.path("members.csv"), datasets.path("scheme.toml")
    >>> later = life.solvency(book, basis, cost_of_capital=0.0475, taper=0.96)
    >>> later.risk_margin < life.solvency(book, basis).risk_margin
    True
    """
    with inputs.shared_inputs():
        basis = basis_for(table, basis, options)
        study = SolvencyStudy(basis, cost_of_capital, taper)
        return study.result(run(table, Request.of_study(study, basis, options), None, client, progress))


class SolvencyStudy:
    bases: Sequence[Basis] = ()

    def __init__(self, basis: Basis, cost_of_capital: float, taper: float) -> None:
        self._cost = checks.number("cost_of_capital", cost_of_capital, minimum=0, below=1)
        self._taper = checks.number("taper", taper, above=0, maximum=1)
        self._interest, self._stresses = basis.interest, formula.revaluations(list(basis.lapses.values()))
        self.wanted = Wanted(legs=True, moments=True, stresses=list(self._stresses.values()))

    def fingerprint(self) -> str:
        return "solvency"

    def add_up(self, batch: ValuedBatch, stressed: Floats) -> dict[str, Floats]:
        if not batch.moments:
            raise InputError(
                f"the policies have over {MAX_RATES} rates of interest of their own, which is the limit"
            )
        value = batch.columns["value"]
        rises = dict(zip(self._stresses, stressed - value, strict=True)) | _rises_for_shorter_lives(batch)
        rises["lapse_mass"] = np.where(batch.columns.get("premiums", 0) > 0, -formula.MASS_LAPSE * value, 0.0)
        noise = _ROUNDING * np.abs(value)
        hurt = [rises[name] > noise for name in LIFE_STRESSES]
        costs = [
            rises[name].sum() if name == "expense" else rises[name] @ mask
            for name, mask in zip(LIFE_STRESSES, hurt, strict=True)
        ]
        changes = [batch.repriced(partial(self._shocked, up=up)) - value.sum() for up in (True, False)]
        return {"solvency/costs": np.array([*costs, *changes]), "solvency/outgo": _outgo_exposed(batch, hurt)}

    def result(self, valuation: BookValuation) -> Solvency:
        figures = valuation._totals.under("solvency/")
        stresses = dict(zip((*LIFE_STRESSES, *INTEREST_STRESSES), figures["costs"].tolist(), strict=True))
        stresses["expense"] = max(stresses["expense"], 0.0)
        anniversaries = np.arange(0, max(figures["outgo"].shape[-1], 1), 12)
        projected = {}
        for name, outgo in zip(LIFE_STRESSES, figures["outgo"], strict=True):
            left = Payments(outgo, self._interest).reserves(anniversaries)
            projected[name] = stresses[name] * (
                np.maximum(left / left[0], 0) if left[0] else anniversaries == 0
            )
        capitals = formula.capital(projected)
        return Solvency(
            basis=valuation.basis,
            policies=valuation.policies,
            value=valuation.totals["value"],
            stresses=stresses,
            capital=float(capitals[0]),
            risk_margin=formula.risk_margin(capitals, self._interest, self._cost, self._taper),
            cost_of_capital=self._cost,
            taper=self._taper,
            projected_capital=tuple(np.trim_zeros(capitals, "b").tolist()),
            ledger=valuation.ledger,
        )

    def _shocked(self, own: float | None, *, up: bool) -> YieldCurve:
        return _shocked(self._interest if own is None else own, up=up)


_shocked = lru_cache(maxsize=2 * (MAX_RATES + 1))(formula.shocked)


def _rises_for_shorter_lives(batch: ValuedBatch) -> dict[str, Floats]:
    """0 stands for a fall that is certain, and so is not worked out."""
    value = batch.columns["value"]
    exposed = np.broadcast_to(~_only_gains_by_death(batch.job), value.shape)
    rises = {name: np.zeros_like(value) for name in formula.SHORTER_LIVES}
    if exposed.any():
        for name, change in formula.SHORTER_LIVES.items():
            stressed = batch.job.value(Wanted(), None, exposed, **{k: np.array(x) for k, x in change.items()})
            rises[name][exposed] = stressed.columns["value"] - value[exposed]
    return rises


def _only_gains_by_death(job: Job) -> Any:
    """The policies whose value cannot rise when lives get shorter.

    No death raises any of their payments, and under a copula each lifetime is a falling function of its own
    mortality. Under a Markov model one life's early death may lengthen the other's.
    """
    policies, no = job.policies, np.array(0)
    return (
        (policies["product"] == ANNUITY)
        & (not is_markov(job.valuer.basis.model) or policies["law_y"] < 0)
        & (policies["amount"] >= 0)
        & (np.maximum(policies["x_only"], policies["y_only"]) <= policies["both"])
        & (policies.get("premium", no) == 0)
        & ((policies.get("overlap", no) == 0) | (policies["guarantee"] == 0))
        & ((policies.get("deferment_share", no) == 0) | (policies["deferral"] <= policies["duration"]))
    )


def _outgo_exposed(batch: ValuedBatch, hurt: Sequence[np.ndarray]) -> Floats:
    """For each stress, the moments of the benefits and expenses of the policies that it hurts.

    Policies that the same stresses hurt are a class. The largest class has what the others leave of the
    batch's moments, and so is not valued again.
    """
    pattern: Any = sum(mask.astype(np.int32) << bit for bit, mask in enumerate(hurt))
    counts = np.bincount(pattern)
    largest, others = counts.argmax(), pattern != counts.argmax()
    whole = reduce(add_padded, (moments.sums[0] for moments in batch.moments.values()))
    by_class = {}
    if others.any():
        patterns = np.flatnonzero(counts * (np.arange(counts.size) != largest))
        classes = np.searchsorted(patterns, pattern[others]).astype(np.int32)
        found = batch.job.value(Wanted(moments=True), None, others, rate_class=classes).moments
        by_class = {own: moments.sums[0] for own, moments in zip(patterns, found, strict=True)}
    rest = reduce(add_padded, (-sums for sums in by_class.values()), whole)[:, : whole.shape[-1]]
    by_class[largest] = rest * (np.abs(rest[0]) > 1e-12 * np.abs(whole[0]))  # less is only rounding
    bits = np.arange(len(hurt))[:, None, None]
    return reduce(add_padded, (((own >> bits) & 1) * sums for own, sums in by_class.items()))
