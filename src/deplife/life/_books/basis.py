"""A valuation basis: the model, the interest, and what all policies of a book share."""

import copy
import datetime
from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, MISSING, dataclass, field, fields
from typing import Any, TypeVar

import numpy as np

from deplife._base import checks
from deplife._base.errors import InputError, suggestion
from deplife._base.interest import YieldCurve, interest_in_words, split_interest
from deplife._base.result import Cells, Section, Summarised
from deplife._base.value import settle
from deplife._files.options import ReadOptions
from deplife.life._books import mortality_sets
from deplife.life._books.columns import checked_date, checked_defaults
from deplife.life._books.mortality_sets import DEFAULT, LINKS, SetLaw
from deplife.life._couples.couple import CoupleModel
from deplife.life._mortality.laws import MortalityLaw
from deplife.life._valuation.policies import MAX_TERM

MAX_NAMES = 1000
MAX_AGE_GAP = 40
MAX_MULTIPLIER = 20

_T = TypeVar("_T")


@dataclass(frozen=True)
class Basis(Summarised):
    """What a book is valued on.

    Attributes:
        model: Its `law_x` is for men and its `law_y` for women, whichever life of a policy they are.
            These two laws are the set of mortality called "default".
        interest: An annual effective rate, or a `YieldCurve`.
        policy: The value of a book's column wherever the book does not give one: {"frequency": 12}.
        valuation_date: Today, for books with dates.
        mortality: More sets by name, each one law or a pair (men, women).
        younger: For a set, the set that supplies the ages below its table's first. One name, or a pair.
        in_deferment: For a set, the set that the first life follows until the pension commences.
        widowed: For a set, the set that a life moves to when the other dies, under a Markov model.
        indices: The growth of each index that pensions are linked to, as a rate or a `YieldCurve`.
        lapses: Named lists of lapse rates by policy year. The last rate carries on.
        age_gap: The man's age less the woman's, for a spouse whose age is not known.
        options: How the book is laid out, as under a file's [read]. Those given with the book beat these.

    >>> couple = life.CopulaModel(life.Gompertz(86, 10), life.Gompertz(89, 8), copulas.Frank(3))
    >>> ill = couple.law_x.scaled(2), couple.law_y.scaled(2)
    >>> basis = life.Basis(couple, 0.04, mortality={"ill": ill}, indices={"cpi": 0.025}, age_gap=3)
    >>> print(basis.summary())
    Interest: 4%
    Men: Gompertz, mode 86, dispersion 10
    ...
    """

    model: CoupleModel
    interest: float | YieldCurve
    _: KW_ONLY
    policy: Mapping[str, object] = field(default_factory=dict, hash=False)
    valuation_date: datetime.date | None = None
    mortality: Mapping[str, Any] = field(default_factory=dict, hash=False)
    younger: Mapping[str, Any] = field(default_factory=dict, hash=False)
    in_deferment: Mapping[str, Any] = field(default_factory=dict, hash=False)
    widowed: Mapping[str, Any] = field(default_factory=dict, hash=False)
    indices: Mapping[str, float | YieldCurve] = field(default_factory=dict, hash=False)
    lapses: Mapping[str, Any] = field(default_factory=dict, hash=False)
    age_gap: float | None = None
    options: ReadOptions | None = None
    _file: tuple[str, dict[str, Any]] | None = field(default=None, init=False, repr=False, compare=False)
    """The file that it was read from and that file's keys, which a scenario's keys replace."""
    _unscaled: Mapping[tuple[str, int], tuple[MortalityLaw, float]] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )
    """By set and sex, a law before its multiplier, and that multiplier. A file gives them apart."""

    def __post_init__(self) -> None:
        if not isinstance(self.model, CoupleModel):
            raise InputError(f"model is {self.model!r}; expected a model of two lives")
        if not isinstance(self.options, ReadOptions | None):
            raise InputError(f"options is {self.options!r}; expected a deplife.io.ReadOptions")
        sets = mortality_sets.checked_sets(_named("mortality", self.mortality))
        links = {kind: _named(kind, getattr(self, kind)) for kind in LINKS}
        settle(
            self,
            interest=_one_rate_or_curve("interest", self.interest),
            policy=checked_defaults(self.policy),
            mortality=sets,
            **mortality_sets.checked_links(self.model, sets, links),
            indices={
                name: _one_rate_or_curve(f"indices.{name}", growth)
                for name, growth in _named("indices", self.indices).items()
            },
            lapses={name: _lapse_rates(name, rates) for name, rates in _named("lapses", self.lapses).items()},
        )
        if self.valuation_date is not None:
            settle(self, valuation_date=checked_date("valuation_date", self.valuation_date))
        if self.age_gap is not None:
            gap = checks.number("spouse.age_gap", self.age_gap, minimum=-MAX_AGE_GAP, maximum=MAX_AGE_GAP)
            settle(self, age_gap=gap)
        if self.options is not None and self.options.rejects is not None:
            raise InputError("options has rejects, which is no part of a layout; give it with the book")
        settle(self, options=None if self.options == ReadOptions() else self.options)
        self._check_names_in_policy()

    def __setstate__(self, state: dict[str, Any]) -> None:
        empty = {entry.name: {} for entry in fields(self) if entry.default_factory is not MISSING}  # type: ignore[var-annotated]
        settle(self, **empty | state)

    def _names(self, column: str) -> list[str]:
        """What a column that names a part of the basis can hold."""
        if column.startswith("mortality"):
            return [DEFAULT, *self.mortality]
        return list(self.indices if column == "index" else self.lapses)

    def _check_names_in_policy(self) -> None:
        for column in ("mortality_x", "mortality_y", "index", "lapses"):
            name, known = self.policy.get(column), self._names(column)
            if name is not None and name not in known:
                hint = suggestion(name, known) if known else "the basis defines none"
                raise InputError(f"policy.{column} is {name!r}; {hint}")
        if not self.indices and self.policy.keys() & {"cap", "floor"}:
            raise InputError("policy has a cap or a floor, but the basis has no indices")

    @property
    def _today(self) -> datetime.date | None:
        """The date that its improvement scales are set to."""
        in_policy: Any = self.policy.get("valuation_date")
        return self.valuation_date or in_policy

    def _set_laws(self) -> list[SetLaw]:
        """Each set's law for men and then for women, the default first."""
        return mortality_sets.listed(
            self.model, self.mortality, {kind: getattr(self, kind) for kind in LINKS}
        )

    @property
    def _is_unisex(self) -> bool:
        entries = [(entry.law, entry.links) for entry in self._set_laws()]
        return entries[::2] == entries[1::2]

    def _with_each_law(self, change: Callable[[Any], Any]) -> "Basis":
        model = self.model._with_laws(change(self.model.law_x), change(self.model.law_y))
        sets = {name: tuple(law and change(law) for law in pair) for name, pair in self.mortality.items()}
        return self._with(model=model, mortality=sets)

    def _with(self, **parts: object) -> "Basis":
        """A copy with other parts that have been checked already, so that nothing is queried twice."""
        twin = copy.copy(self)
        forgotten: dict[str, object] = {"_unscaled": {}} if parts.keys() & {"model", "mortality"} else {}
        settle(twin, **forgotten | parts, _file=None)
        return twin

    def _sections(self) -> list[Section]:
        return [f"{name}: {words}" for name, words in self._assumptions().items()]

    def _repr_html_(self) -> str:
        return Cells(["assumption", ""], list(self._assumptions().items())).as_html()

    def _assumptions(self) -> dict[str, str]:
        return {name: text for name, text in self._in_words() if text}

    def _law_and_multiplier(self, entry: SetLaw) -> tuple[Any, float]:
        return self._unscaled.get((entry.name, entry.sex), (entry.law, 1.0))

    def _in_words(self) -> Iterator[tuple[str, str]]:
        yield "Interest", interest_in_words(self.interest)
        for entry in self._set_laws():
            yield entry.title, entry.in_words()
        yield "Dependence", self.model._label()
        yield from ((f"Index {name}", interest_in_words(growth)) for name, growth in self.indices.items())
        for name, rates in self.lapses.items():
            yield f"Lapses {name}", ", ".join(f"{100 * rate:.6g}%" for rate in rates) + " by policy year"
        if self.age_gap is not None:
            yield (
                "Spouse of unknown age",
                f"of the other sex; the man's age less the woman's is {self.age_gap:g}",
            )
        yield "Valuation date", str(self.valuation_date or "")
        day: Any = self.policy.get("increase_date")
        policy = {**self.policy, **({"increase_date": f"{day.day} {day:%B}"} if day else {})}
        yield "Policy defaults", ", ".join(f"{name} = {value}" for name, value in policy.items())


def _named(key: str, entries: Mapping[str, _T]) -> Mapping[str, _T]:
    if not isinstance(entries, Mapping) or not all(isinstance(name, str) and name for name in entries):
        raise InputError(f"{key} is {entries!r}; expected a dict with names as its keys")
    if len(entries) > MAX_NAMES:
        raise InputError(f"{key} has {len(entries):,} names; the limit is {MAX_NAMES:,}")
    return entries


def _one_rate_or_curve(key: str, value: Any) -> float | YieldCurve:
    if isinstance(value, YieldCurve) and key != "interest":  # an index may well speak of inflation
        return value
    try:
        rates, curve = split_interest(value)
    except InputError as error:
        raise error if key == "interest" else InputError(f"{key}: {error}") from None
    if rates.ndim:
        raise InputError(f"{key} is an array; expected one rate or a YieldCurve")
    return curve or float(rates)


def _lapse_rates(name: str, value: Any) -> tuple[float, ...]:
    rates = np.atleast_1d(checks.floats(f"lapses.{name}", value))
    if rates.ndim != 1 or not 0 < rates.size <= MAX_TERM:
        raise InputError(f"lapses.{name} has shape {rates.shape}; expected a list of 1 to {MAX_TERM} rates")
    checks.require(f"lapses.{name}", rates, (rates >= 0) & (rates <= 1), "from 0 to 1, such as 0.05 for 5%")
    return tuple(rates.tolist())
