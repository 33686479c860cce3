"""An old basis as it expected to stand some years on, and the bases between that and a new one."""

import calendar
import datetime
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from deplife._base.checks import Floats
from deplife._base.interest import YieldCurve
from deplife.life._books.basis import Basis
from deplife.life._books.mortality_sets import follows, is_markov, set_to
from deplife.life._mortality.tables import GenerationalTable
from deplife.life._valuation.policies import ANNUITY, SAME_DAY, Policies


def forward(interest: float | YieldCurve, years: float) -> float | YieldCurve:
    """The spot rates that today's forward rates imply, `years` from now."""
    if not isinstance(interest, YieldCurve) or not years:
        return interest
    terms = np.array([term - years for term in interest.maturities if term > years + 1e-6] or [1.0])
    growth = np.log(interest.discount(years) / interest.discount(years + terms))
    return YieldCurve._of(terms, np.expm1(growth / terms))


def rolled(old: Basis, new: Basis, years: float) -> Basis:
    """The old basis on the new one's date. For new records, it borrows the names that it lacks."""
    today = new.valuation_date or new._today or _later(old._today, years)

    def moved(law: Any) -> Any:
        if not isinstance(law, GenerationalTable):
            return law
        year = today.year if today and follows(law, old._today) else law.valuation_year + round(years)
        return set_to(law, year, today)

    base = old._with_each_law(moved)
    added = new.mortality.keys() - old.mortality.keys()
    links = {
        kind: {name: pair for name, pair in getattr(new, kind).items() if name in added}
        | dict(getattr(old, kind))
        for kind in ("younger", "in_deferment")
    }
    return base._with(
        interest=forward(old.interest, years),
        valuation_date=today,
        policy={name: value for name, value in old.policy.items() if name != "valuation_date"},
        mortality={**new.mortality, **base.mortality},
        indices={**new.indices, **{name: forward(growth, years) for name, growth in old.indices.items()}},
        lapses={**new.lapses, **old.lapses},
        age_gap=new.age_gap if old.age_gap is None else old.age_gap,
        **links,
    )


def steps(start: Basis, new: Basis) -> Iterator[tuple[str, Basis]]:
    """`start` with each part of the new basis in turn. A name that is dropped stays for the old defaults."""
    basis = start._with(
        model=start.model._with_laws(new.model.law_x, new.model.law_y),
        mortality={**start.mortality, **new.mortality},
        younger=new.younger,
        in_deferment=new.in_deferment,
        widowed=new.widowed if is_markov(start.model) else {},
    )
    yield "mortality", basis
    later: dict[str, dict[str, Any]] = {
        "dependence": {"model": new.model, "widowed": new.widowed},
        "lapses": {"lapses": {**start.lapses, **new.lapses}},
        "policy": {"policy": new.policy, "age_gap": new.age_gap},
        "indices": {"indices": {**start.indices, **new.indices}},
        "interest": {"interest": new.interest},
    }
    for name, parts in later.items():
        basis = basis._with(**parts)
        yield name, basis


def staying(policies: Policies, lapses: Sequence[Sequence[float]], years: float) -> Floats:
    """Each policy's chance of not lapsing in the next `years`. An annuity lapses only before it commences."""
    chance, start = np.ones(policies["x"].shape), policies["duration"]
    end = start + years
    end = np.where(policies["product"] == ANNUITY, np.clip(policies["deferral"], start, end), end)
    for position, rates in enumerate(lapses):
        if not (on_list := policies.get("lapses", np.array(-1)) == position).any():
            continue
        for year, rate in enumerate(rates):
            exposed = np.minimum(end, year + 1 if year < len(rates) - 1 else np.inf) - np.maximum(start, year)
            chance *= (1 - rate) ** np.where(on_list & (exposed > SAME_DAY), exposed, 0.0)
    return chance


def _later(day: datetime.date | None, years: float) -> datetime.date | None:
    if day is None:
        return None
    year, month = divmod(12 * day.year + day.month - 1 + round(12 * years), 12)
    return datetime.date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))
