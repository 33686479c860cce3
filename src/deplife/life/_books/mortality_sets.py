"""The named sets of mortality in a basis, the links between them, and their calendars."""

import datetime
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from deplife._base.errors import InputError, suggestion
from deplife.life._couples.couple import CoupleModel
from deplife.life._couples.models import CommonShock, MarkovModel
from deplife.life._mortality.laws import MortalityLaw
from deplife.life._mortality.tables import GenerationalTable, Table
from deplife.life._valuation.dates import share_of_year

DEFAULT = "default"
SEXES = ("male", "female")
LINKS = ("younger", "in_deferment", "widowed")

Sets: TypeAlias = Mapping[str, tuple[MortalityLaw | None, ...]]
Linked: TypeAlias = Mapping[str, Mapping[str, tuple[str | None, ...]]]
"""For each kind of link and each set that has it, the set that men and that women are linked to."""

_LINK_WORDS = {"younger": "at younger ages", "in_deferment": "in deferment", "widowed": "once widowed"}


class SetLaw(NamedTuple):
    """One sex of one set. `law` is None where the set has only the other sex."""

    name: str
    sex: int
    law: MortalityLaw | None
    links: dict[str, str]

    @property
    def key(self) -> str:
        return ".".join(["mortality", *[self.name] * (self.name != DEFAULT), SEXES[self.sex]])

    @property
    def title(self) -> str:
        return ("Men", "Women")[self.sex] + ("" if self.name == DEFAULT else f", {self.name}")

    def in_words(self) -> str:
        if self.law is None:
            return ""
        words = [self.law._label()]
        if isinstance(self.law, Table) and (multiplier := self.law._ultimate._multiplier) != 1:
            words.append(f"times {multiplier:g}")
        if isinstance(self.law, Table) and self.law.shift:
            words.append(f"ages shifted by {self.law.shift:+g}")
        if isinstance(self.law, GenerationalTable):
            scale = f"the scale {self.law.scale.name!r}" if self.law.scale.name else "its scale"
            timing = "" if self.law.year_fraction is None else ", timed exactly"
            words.append(
                f"improved by {scale} from {self.law.base_year}, in {self.law.valuation_year}{timing}"
            )
        return "; ".join([*words, *(f"{name} {_LINK_WORDS[kind]}" for kind, name in self.links.items())])


def listed(model: CoupleModel, sets: Sets, linked: Linked) -> list[SetLaw]:
    """Entry 2k is the k-th set's for men, and the next is its entry for women."""

    def links(name: str, sex: int) -> dict[str, str]:
        targets = {kind: linked[kind].get(name, (None, None))[sex] for kind in LINKS}
        return {kind: target for kind, target in targets.items() if target is not None}

    every = {DEFAULT: (model.law_x, model.law_y), **sets}
    return [SetLaw(name, sex, pair[sex], links(name, sex)) for name, pair in every.items() for sex in (0, 1)]


def checked_sets(sets: Mapping[str, Any]) -> Sets:
    for name in sets:
        if name in (DEFAULT, *SEXES, "unisex"):
            raise InputError(f"a set of mortality cannot be called {name!r}; choose another name")
    return {name: _pair(f"mortality.{name}", laws, MortalityLaw, "a law") for name, laws in sets.items()}


def checked_links(model: CoupleModel, sets: Sets, given: Mapping[str, Mapping[str, Any]]) -> Linked:
    names = [DEFAULT, *sets]
    linked = {
        kind: {name: _pair(f"{kind}.{name}", target, str, "a set's name") for name, target in targets.items()}
        for kind, targets in given.items()
    }
    for kind, targets in linked.items():
        for name in targets.keys() - names:
            raise InputError(f"{kind} is given for {name!r}, which is no set; {suggestion(name, names)}")
    entries = {(entry.name, entry.sex): entry for entry in listed(model, sets, linked)}
    for entry in entries.values():
        for kind, target in entry.links.items():
            if target not in names:
                raise InputError(f"{entry.key}.{kind} is {target!r}; {suggestion(target, names)}")
            if entries[target, entry.sex].law is None:
                raise InputError(f"{entry.key}.{kind} is {target!r}, which has no {SEXES[entry.sex]} law")
        if "widowed" in entry.links and not is_markov(model):
            raise InputError(f'{entry.key}.widowed needs model = "markov" in [dependence]')
        if "younger" in entry.links and not isinstance(entry.law, Table):
            raise InputError(f"{entry.key}.younger needs a table: a formula covers all ages")
    for entry in entries.values():
        _refuse_circle(entry, entries)
    return linked


def is_markov(model: CoupleModel) -> bool:
    return is_markov(model.model) if isinstance(model, CommonShock) else isinstance(model, MarkovModel)


def follows(law: MortalityLaw | None, today: datetime.date | None) -> bool:
    """Whether the law is a generational table set to `today`, which another date therefore moves."""
    return isinstance(law, GenerationalTable) and today is not None and law.valuation_year == today.year


def set_to(law: Any, year: int, day: datetime.date | None = None) -> GenerationalTable:
    """A generational table in another year. Exact timing takes its place in the year from `day`."""
    fraction = law.year_fraction
    if fraction is not None and day is not None:
        fraction = float(share_of_year(np.array(day, "datetime64[D]")))
    base = law.base._with_shift(law.shift)
    return GenerationalTable(
        base, law.scale, base_year=law.base_year, valuation_year=year, year_fraction=fraction
    )


def _pair(key: str, value: Any, kind: type, noun: str) -> tuple[Any, ...]:
    pair = tuple(value) if isinstance(value, tuple | list) else (value, value)
    if len(pair) != 2 or not any(pair) or not all(part is None or isinstance(part, kind) for part in pair):
        raise InputError(f"{key} is {value!r}; expected {noun}, or a pair for men and women")
    return pair


def _refuse_circle(start: SetLaw, entries: Mapping[tuple[str, int], SetLaw]) -> None:
    entry, passed = start, {start.name}
    while name := entry.links.get("younger"):
        if name in passed:
            raise InputError(f"{start.key}.younger leads round in a circle, through {name!r}")
        entry, passed = entries[name, start.sex], passed | {name}
