"""Life tables: plain, select and ultimate, and improving with the calendar."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.quantities import query
from deplife._base.runtime import core
from deplife._base.value import Value, settle
from deplife.life._mortality.laws import MortalityLaw
from deplife.life._mortality.table_data import improvement_doubt, mortality_doubt
from deplife.life._valuation.policies import MAX_AGE

if TYPE_CHECKING:
    import pandas as pd

FRACTIONAL = ("uniform", "constant_force")
_CARRIED_YEARS = 60


class ImprovementScale(Value):
    """Yearly falls in mortality: q in one year is (1 − rate) times q in the year before.

    `rates` has one entry for each of `ages`, or, with `years`, a row for each age and a column for each
    year. Rates may be negative. Beyond its ages or years, the nearest rate is used.

    >>> life.ImprovementScale([60, 61], [0.02, 0.015], name="mine")
    <ImprovementScale 'mine', ages 60 to 61>
    """

    ages: NDArray[np.int64]
    rates: Floats
    years: NDArray[np.int64] | None
    name: str

    def __init__(
        self, ages: ArrayLike, rates: ArrayLike, *, years: ArrayLike | None = None, name: str = ""
    ) -> None:
        whole_ages = _consecutive("ages", ages, MAX_AGE)
        calendar = None if years is None else _consecutive("years", years, 3000)
        values = _shaped("rates", rates, whole_ages.shape + (() if calendar is None else calendar.shape))
        _require_at_ages("the rate", values, np.abs(values) < 1, whole_ages, "between -1 and 1")
        settle(self, ages=whole_ages, rates=values, years=calendar, name=str(name))
        query("rates", improvement_doubt(values) if whole_ages.size >= 10 else None)  # fewer is an exercise

    def __repr__(self) -> str:
        years = "" if self.years is None else f", years {self.years[0]} to {self.years[-1]}"
        return f"<ImprovementScale {self.name!r}, ages {self.ages[0]} to {self.ages[-1]}{years}>"

    def _factors(self, ages: NDArray[np.int64], base_year: int, years: NDArray[np.int64]) -> Floats:
        """What takes q from the base year to `years`, whose last axis runs along `ages`."""
        span = np.arange(min(years.min(), base_year), max(years.max(), base_year) + 1)
        rates = self.rates.reshape(self.ages.size, -1).take(ages - self.ages[0], axis=0, mode="clip")
        rates = rates.take(span - (0 if self.years is None else self.years[0]), axis=1, mode="clip")
        summed = np.cumsum(np.log1p(-rates), axis=1)
        factors: Floats = np.exp(
            summed[np.arange(ages.size), years - span[0]] - summed[:, base_year - span[0]]
        )
        return factors


class Table(Value, MortalityLaw):
    """What the tables share."""

    name: str

    def improved(
        self,
        scale: ImprovementScale,
        *,
        base_year: int,
        valuation_year: int,
        year_fraction: float | None = None,
    ) -> "GenerationalTable":
        """This table of `base_year`, improving along each life's own calendar from `valuation_year`."""
        return GenerationalTable(
            self, scale, base_year=base_year, valuation_year=valuation_year, year_fraction=year_fraction
        )

    @property
    @abstractmethod
    def _ultimate(self) -> "LifeTable": ...

    @abstractmethod
    def _rates(self) -> tuple[int, Floats]:
        """The first age, and q by age at issue and age, with NaN where none is given."""

    def _improvement(self, ages: NDArray[np.int64]) -> tuple[Floats, float | None]:
        """Factors on q by age today, from -1, and by age; and the share of the year that is gone."""
        return np.empty((0, ages.size)), None

    @abstractmethod
    def _with_ultimate(self, ultimate: "LifeTable") -> Self: ...

    def _with_shift(self, shift: float) -> Self:
        return self._replaced(shift=shift)

    def _compile(self) -> core.life.Law:
        first_age, rates = self._rates()
        missing = np.isnan(rates)
        missing[:, -1] = False
        years = np.arange(rates.shape[-1])
        starts = np.where(missing, years + 1, 0).max(axis=-1)
        given = np.where(years < starts[:, None], 0.0, np.where(rates == 1, np.inf, rates))
        factors, gone = self._improvement(first_age + years)
        constant_force = self._ultimate.fractional == "constant_force"
        return core.life.table_law(
            first_age,
            given,
            starts.tolist(),
            factors,
            np.nan if gone is None else gone,
            constant_force,
            self.shift,
        )

    def _span(self) -> tuple[int, int]:
        return int(self._ultimate.ages[0]), int(self._ultimate.ages[-1])

    def _label(self) -> str:
        return f"the table {self.name!r}" if self.name else "the table"

    def _ages_expected(self) -> str:
        first, last = self._span()
        return (
            f"a life that {self._label()} covers, at issue and today: "
            f"aged at least {max(first - self.shift, 0):g} and under {last + 1 - self.shift:g}"
        )

    def _closed_at(self) -> float | None:
        return float(self._ultimate.ages[-1] - self.shift) if self._ultimate.closed else None

    def _carried_on(self) -> Self:
        table = self._ultimate
        if not table.closed or table.qx.size < 2:
            return self
        qx = np.concatenate([table.qx[:-1], np.full(_CARRIED_YEARS, table.qx[-2]), [1.0]])
        return self._with_ultimate(table._replaced(qx=qx, ages=table.ages[0] + np.arange(qx.size)))

    def __repr__(self) -> str:
        first, last = self._span()
        shift = f", shifted by {self.shift:+g}" if self.shift else ""
        return (
            f"<{type(self).__name__}{f' {self.name!r}' if self.name else ''}, ages {first} to {last}{shift}>"
        )


class LifeTable(Table):
    """Mortality at consecutive whole ages, from death rates `qx` or from survivors `lx`.

    Within a year of age, deaths are spread evenly, or with `fractional="constant_force"` come at a
    constant hazard. A table that does not end with q = 1 is given a last year that does; `closed` says
    so, and a valuation warns if it matters.

    >>> round(life.LifeTable([60, 61, 62], qx=[0.1, 0.2, 1]).survival(60, 2), 4)
    0.72
    """

    ages: NDArray[np.int64]
    qx: Floats
    fractional: str
    closed: bool
    _multiplier = 1.0
    """What `scaled` has multiplied the rates by. It is for a report, and no part of the value."""

    def __init__(
        self,
        ages: ArrayLike,
        *,
        qx: ArrayLike | None = None,
        lx: ArrayLike | None = None,
        fractional: str = "uniform",
        name: str = "",
    ) -> None:
        whole_ages = _consecutive("ages", ages, MAX_AGE)
        if qx is not None and lx is None:
            rates = _shaped("qx", qx, whole_ages.shape)
            _require_at_ages("qx", rates, (rates >= 0) & (rates <= 1), whole_ages, "from 0 to 1")
        elif lx is not None and qx is None:
            rates = _rates_from_survivors(_shaped("lx", lx, whole_ages.shape), whole_ages)
        else:
            raise InputError("give a life table qx or lx, and not both")
        certain = np.flatnonzero(rates == 1)
        rates = rates[: certain[0] + 1] if certain.size else np.append(rates, 1.0)
        survivors = None if lx is None else checks.floats("lx", lx)
        query(
            "qx" if lx is None else "lx",
            mortality_doubt(whole_ages[0] + np.arange(rates.size), rates, survivors),
        )
        settle(
            self,
            ages=whole_ages[0] + np.arange(rates.size),
            qx=rates,
            fractional=checks.choice("fractional", fractional, FRACTIONAL),
            closed=not certain.size,
            name=str(name),
            shift=0.0,
        )

    @property
    def lx(self) -> Floats:
        """The survivors at each of `ages`, out of 1 at the first."""
        return np.concatenate([[1.0], np.cumprod(1 - self.qx[:-1])])

    def to_frame(self) -> "pd.DataFrame":
        """The columns age, qx and lx."""
        import pandas as pd

        return pd.DataFrame({"age": self.ages, "qx": self.qx, "lx": self.lx})

    @property
    def _ultimate(self) -> "LifeTable":
        return self

    def _rates(self) -> tuple[int, Floats]:
        return int(self.ages[0]), self.qx[None]

    def _with_ultimate(self, ultimate: "LifeTable") -> Self:
        return self._replaced(ages=ultimate.ages, qx=ultimate.qx, fractional=ultimate.fractional)

    def _scaled(self, factor: float) -> Self:
        return self._replaced(qx=_scaled_rates(self.qx, factor), _multiplier=self._multiplier * factor)

    def _contents(self) -> tuple[Any, ...]:
        return self.ages, self.qx, self.fractional, self.closed, self.shift


class SelectTable(Table):
    """A select and ultimate table. Lives are selected at issue, at their age last birthday.

    `select_qx[i, d]` is q in year d (from 0) after selection at `ages[i]`. Where it is NaN, after the
    select period, and for other ages at issue, the `ultimate` table applies.

    >>> ultimate = life.LifeTable([60, 61, 62], qx=[0.1, 0.2, 1])
    >>> round(life.SelectTable([60], [[0.05]], ultimate).survival(60, 2), 4)
    0.76
    """

    ages: NDArray[np.int64]
    select_qx: Floats
    ultimate: LifeTable

    def __init__(self, ages: ArrayLike, select_qx: ArrayLike, ultimate: LifeTable, *, name: str = "") -> None:
        whole_ages, rates = (
            _consecutive("ages", ages, MAX_AGE),
            np.array(checks.floats("select_qx", select_qx)),
        )
        if rates.ndim != 2 or len(rates) != whole_ages.size or not 0 < rates.shape[1] <= MAX_AGE:
            raise InputError(
                f"select_qx has shape {rates.shape}; expected a row for each of the {whole_ages.size} ages"
            )
        _require_at_ages("select_qx", rates, ~((rates < 0) | (rates > 1)), whole_ages, "from 0 to 1")
        if not isinstance(ultimate, LifeTable) or ultimate.shift:
            raise InputError(f"ultimate is {ultimate!r}; expected a LifeTable with no age shift")
        settle(self, ages=whole_ages, select_qx=rates, ultimate=ultimate, name=str(name), shift=0.0)

    @property
    def _ultimate(self) -> LifeTable:
        return self.ultimate

    def _span(self) -> tuple[int, int]:
        return int(min(self.ages[0], self.ultimate.ages[0])), int(self.ultimate.ages[-1])

    def _rates(self) -> tuple[int, Floats]:
        first, last = self._span()
        size = last - first + 1
        rates = np.tile(
            np.pad(self.ultimate.qx, (size - self.ultimate.qx.size, 0), constant_values=np.nan), (size, 1)
        )
        for row, select in zip(self.ages - first, self.select_qx, strict=True):
            if row < size:
                years = rates[row, row : row + select.size]
                np.copyto(years, select[: years.size], where=~np.isnan(select[: years.size]))
        return first, rates

    def _with_ultimate(self, ultimate: LifeTable) -> Self:
        return self._replaced(ultimate=ultimate)

    def _scaled(self, factor: float) -> Self:
        return self._replaced(
            select_qx=_scaled_rates(self.select_qx, factor), ultimate=self.ultimate._scaled(factor)
        )


class GenerationalTable(Table):
    """A `base` table of `base_year` that improves by `scale`; see `LifeTable.improved`.

    A life's current year of age falls in `valuation_year`, its next in the year after, and so on. Years of
    age lived before both `valuation_year` and `base_year` take the rates of the earlier of the two.

    With `year_fraction`, the share of `valuation_year` that is gone, each year of age blends the rates of the
    two calendar years that it spans, so that values do not jump at the new year.

    >>> table = life.LifeTable([60, 61, 62], qx=[0.1, 0.2, 1])
    >>> scale = life.ImprovementScale([60], [0.02])
    >>> round(table.improved(scale, base_year=2020, valuation_year=2021).survival(60, 1), 4)
    0.902
    """

    base: Table
    scale: ImprovementScale
    base_year: int
    valuation_year: int
    year_fraction: float | None = None

    def __init__(
        self,
        base: Table,
        scale: ImprovementScale,
        *,
        base_year: int,
        valuation_year: int,
        year_fraction: float | None = None,
    ) -> None:
        if not isinstance(base, LifeTable | SelectTable):
            raise InputError(f"base is {base!r}; expected a LifeTable or a SelectTable")
        if not isinstance(scale, ImprovementScale):
            raise InputError(f"scale is {scale!r}; expected an ImprovementScale")
        settle(
            self,
            base=base._with_shift(0.0),
            scale=scale,
            base_year=checks.integer("base_year", base_year, minimum=1700, maximum=2300),
            valuation_year=checks.integer("valuation_year", valuation_year, minimum=1700, maximum=2300),
            name=base.name,
            shift=base.shift,
        )
        if year_fraction is not None:
            settle(self, year_fraction=checks.number("year_fraction", year_fraction, minimum=0, maximum=1))

    @property
    def _ultimate(self) -> LifeTable:
        return self.base._ultimate

    def _span(self) -> tuple[int, int]:
        return self.base._span()

    def _rates(self) -> tuple[int, Floats]:
        return self.base._rates()

    def _improvement(self, ages: NDArray[np.int64]) -> tuple[Floats, float | None]:
        today = np.arange(-1, ages[-1] + 2)[:, None]
        years = np.maximum(self.valuation_year + ages - today, min(self.valuation_year, self.base_year))
        return self.scale._factors(ages, self.base_year, years), self.year_fraction

    def _with_ultimate(self, ultimate: LifeTable) -> Self:
        return self._replaced(base=self.base._with_ultimate(ultimate))

    def _scaled(self, factor: float) -> Self:
        return self._replaced(base=self.base._scaled(factor))


def _scaled_rates(rates: Floats, factor: Any) -> Floats:
    """Certain death stays certain."""
    return np.where(rates == 1, 1.0, np.minimum(rates * factor, 1.0))


def _consecutive(name: str, values: ArrayLike, largest: int) -> NDArray[np.int64]:
    given = checks.floats(name, values)
    if given.ndim != 1 or not given.size:
        raise InputError(f"{name} has shape {given.shape}; expected a list with at least one entry")
    whole = (given >= 0) & (given <= largest) & (given == np.floor(given))
    checks.require(name, given, whole, f"a whole number from 0 to {largest}")
    checks.require(name, given, given == given[0] + np.arange(given.size), "one more than the one before")
    return given.astype(np.int64)


def _shaped(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    given = np.array(checks.floats(name, values))
    if given.shape != shape:
        raise InputError(f"{name} has shape {given.shape}; expected {shape}, to match the ages")
    return given


def _require_at_ages(name: str, values: Floats, valid: Any, ages: NDArray[np.int64], expected: str) -> None:
    faults = np.argwhere(~valid)
    if faults.size:
        listed = ", ".join(f"{values[tuple(place)]:g} at age {ages[place[0]]}" for place in faults[:10])
        raise InputError(
            f"{name} is {listed}{', …' if len(faults) > 10 else ''}; expected a number {expected}"
        )


def _rates_from_survivors(lx: Floats, ages: NDArray[np.int64]) -> Floats:
    _require_at_ages("lx", lx, (lx >= 0) & (lx < np.inf), ages, "of at least 0")
    _require_at_ages("lx", lx[:1], lx[:1] > 0, ages, "above 0")
    rises = np.flatnonzero(np.diff(lx) > 0)
    if rises.size:
        listed = "; ".join(
            f"from {lx[k]:g} at age {ages[k]} to {lx[k + 1]:g} at age {ages[k + 1]}" for k in rises[:20]
        )
        raise InputError(f"lx rises {listed}. Survivors can only fall: look for misprints at these ages")
    living = lx[: np.count_nonzero(lx) + 1]
    return (living[:-1] - living[1:]) / living[:-1]
