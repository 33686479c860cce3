"""Actual deaths against those that a basis expects, and the basis that they support."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from deplife._base import checks
from deplife._base.checks import Progress
from deplife._base.errors import InputError, warn
from deplife._base.lazy import special
from deplife._base.result import Section, Summarised, cells_of, note_lines
from deplife._files.cells.parsers import SEXES
from deplife._files.inputs import PathLike
from deplife._files.ledger import Ledger
from deplife._files.reading.table import Source
from deplife.io import ReadOptions
from deplife.life._books.basis import MAX_MULTIPLIER, Basis
from deplife.life._books.basis_file import read_basis
from deplife.life._experience.exposed import SPLITS, STATES, Exposed, Pieces, engines, improves, read_exposed
from deplife.life._fits.data import Couples
from deplife.life._fits.laws import multiplier_for
from deplife.life._fits.records import Moment

if TYPE_CHECKING:
    import pandas as pd

FULL_CREDIBILITY = 1082  # deaths, for an error under 5% nine times in ten
MAX_GROUPS = 100_000
_FORMATS = {
    "exposure": ",.1f",
    "actual": ",.0f",
    "expected": ",.2f",
    **dict.fromkeys(("ratio", "lower", "upper", "multiplier", "amount_ratio", "amount_std_error"), ".4f"),
    "credibility": ".3f",
    **dict.fromkeys(("amount_actual", "amount_expected"), ",.0f"),
}


@dataclass(frozen=True, eq=False, repr=False)
class ExperienceStudy(Summarised):
    """From `experience`: actual over expected deaths in `groups`, and the `basis` that the data supports.

    That is the basis given, with each sex's mortality times its entry in `multipliers`.

    >>> study = life.experience(datasets.path("pensioners.csv"), datasets.path("basis.toml"))
    >>> {sex: round(multiplier, 2) for sex, multiplier in study.multipliers.items()}
    {'male': 1.08, 'female': 1.0}
    """

    by: tuple[str, ...]
    basis: Basis
    multipliers: dict[str, float]
    notes: tuple[str, ...]
    ledger: Ledger | None
    _: KW_ONLY
    _groups: dict[str, NDArray[Any]]
    _sexes: dict[str, NDArray[Any]]
    _observed: str

    _formats: ClassVar = _FORMATS

    @property
    def groups(self) -> "pd.DataFrame":
        """A row for each group, with the columns of `by` first.

        `exposure` is in years; `ratio` is `actual` over `expected`, between `lower` and `upper` at 95%.
        With amounts, `amount_ratio` and its `amount_std_error` weigh each life by its amount.
        """
        import pandas as pd

        return pd.DataFrame(self._groups)

    def to_frame(self) -> "pd.DataFrame":
        """The `groups`."""
        return self.groups

    def _levels(self) -> "pd.DataFrame":
        import pandas as pd

        columns = {name: self._sexes[name] for name in ("sex", "actual", "expected", "ratio", "credibility")}
        return pd.DataFrame(columns | {"multiplier": list(self.multipliers.values())})

    def _title(self) -> str:
        actual, expected, years = (self._sexes[name].sum() for name in ("actual", "expected", "exposure"))
        return f"{actual:,} deaths against {expected:,.1f} expected, in {years:,.0f} years of life"

    def _sections(self) -> Iterator[Section]:
        yield self._title()
        yield self._observed
        groups = self.groups.drop(
            columns=["credibility", "amount_actual", "amount_expected"], errors="ignore"
        )
        yield cells_of(groups.set_index(list(self.by)) if self.by else groups.rename({0: "all"}), _FORMATS)
        yield "The new basis multiplies each sex's mortality, to expect Z actual + (1 − Z) expected deaths:"
        yield cells_of(self._levels().set_index("sex"), _FORMATS)
        yield from [self.ledger.summary()] if self.ledger else []
        yield from note_lines(self.notes)

    def __repr__(self) -> str:
        return f"<ExperienceStudy: {self._title()}>"


def experience(
    couples: Couples | Source,
    basis: Basis | PathLike,
    *,
    by: str | Sequence[str] = "sex",
    age_band: int = 1,
    observed_until: Moment | None = None,
    minimum_age: float | None = None,
    options: ReadOptions | None = None,
    progress: Progress | None = None,
) -> ExperienceStudy:
    """Compare the actual deaths with each life's plain hazard in `basis`, summed over its time observed.

    Args:
        couples: As for `read_couples`, but y may be empty, and there may be an `amount` and other columns.
        by: "sex", headers of the data, and "age", "year" and "state", which split each life's time.
        age_band: The years of age in one group.

    >>> files = datasets.path("pensioners.csv"), datasets.path("basis.toml")
    >>> life.experience(*files, by=["sex", "state"]).groups[["sex", "state", "actual", "ratio"]].round(2)
          sex    state  actual  ratio
    0    male  married     473   1.01
    1    male  widowed      95   1.86
    2    male   single     100   1.17
    ...
    """
    reading = {"observed_until": observed_until, "minimum_age": minimum_age, "options": options}
    return experience_views(couples, basis, [(by, age_band)], progress, **reading)[0]


def experience_views(
    couples: Couples | Source,
    basis: Basis | PathLike,
    groupings: Sequence[tuple[str | Sequence[str], int]],
    progress: Progress | None,
    **reading: Any,
) -> list[ExperienceStudy]:
    """The study for each `by` and `age_band`, from one reading of the data."""
    if not isinstance(basis, Basis | str | os.PathLike):
        raise InputError(f"basis is {basis!r}; expected a Basis, or the path of a basis file")
    basis = basis if isinstance(basis, Basis) else read_basis(basis)
    first, *others = [(_checked_by(by, band), int(band)) for by, band in groupings]
    lives = read_exposed(couples, basis, [name for name in first[0] if name not in SPLITS], **reading)
    study = _study(lives, basis, *first, progress)
    return [study, *(replace(study, by=by, _groups=_grouped(lives, basis, by, band)) for by, band in others)]


def _checked_by(by: str | Sequence[str] | None, age_band: int) -> tuple[str, ...]:
    given = [by] if isinstance(by, str) else [] if by is None else by
    if not isinstance(given, Sequence) or not all(isinstance(name, str) for name in given):
        raise InputError(f"by is {by!r}; expected a list of names, such as ['sex', 'age']")
    names = tuple(dict.fromkeys(name.lower() if name.lower() in SPLITS else name for name in given))
    if taken := _FORMATS.keys() & set(names):
        raise InputError(
            f"by has {taken.pop()!r}, which is also a column of the result; rename it in the data"
        )
    if checks.integer("age_band", age_band, minimum=1, maximum=100) != 1 and "age" not in names:
        raise InputError(f"age_band is {age_band}, but by does not have 'age'")
    return names


def _study(
    lives: Exposed, basis: Basis, by: tuple[str, ...], age_band: int, progress: Progress | None
) -> ExperienceStudy:
    groups = _grouped(lives, basis, by, age_band, progress)
    sexes = groups if by == ("sex",) else _grouped(lives, basis, ("sex",))
    multipliers = {}
    for name, actual, expected, weight in zip(
        *(sexes[k] for k in ("sex", "actual", "expected", "credibility")), strict=True
    ):
        if not expected > 0:
            raise InputError(
                f"the basis expects no deaths of {name} lives in the time observed, but there are {actual:,}"
            )
        multipliers[str(name)] = _multiplier(
            lives, basis, SEXES.index(name), weight * actual + (1 - weight) * expected
        )
    notes = []
    if lives.entry is None and improves(basis):
        notes.append(
            "the basis improves, but the data has no dates, so every life is taken to enter in the basis's "
            "valuation year; add a column entry, with the date or the year"
        )
    for note in notes:
        warn(note)
    levelled = _scaled(lives, basis, {SEXES.index(sex): factor for sex, factor in multipliers.items()})
    return ExperienceStudy(
        by,
        levelled,
        multipliers,
        tuple(notes),
        lives.ledger,
        _groups=groups,
        _sexes=sexes,
        _observed=lives.in_words(),
    )


def _grouped(
    lives: Exposed, basis: Basis, by: tuple[str, ...], age_band: int = 1, progress: Progress | None = None
) -> dict[str, NDArray[Any]]:
    """The columns of `ExperienceStudy.groups`."""
    import pandas as pd

    parts, done, keys = [], 0, list(range(len(by) + 1))
    for engine, some in engines(lives, basis):
        pieces = Pieces.of(lives, some, by, age_band)
        life, expected = pieces.life, pieces.expected(lives, engine)
        codes = pieces.labels | {"sex": lives.law[life] % 2}
        columns: dict[Any, Any] = {
            k: codes[n] if n in codes else lives.labels[n].codes[life] for k, n in enumerate(by)
        }
        columns |= {
            len(by): 0,
            "exposure": pieces.end - pieces.start,
            "actual": pieces.dead,
            "expected": expected,
        }
        if lives.amount is not None:
            w = lives.amount[life]
            columns |= {
                "amount_actual": w * pieces.dead,
                "amount_expected": w * expected,
                "squares": w * w * expected,
            }
        parts.append(pd.DataFrame(columns).groupby(keys).sum())
        if len(parts) > 16:
            parts = [pd.concat(parts).groupby(keys).sum()]
        if max(map(len, parts)) > MAX_GROUPS:
            break
        if progress:
            progress(done := done + len(some), len(lives.age))
    sums = pd.concat(parts).groupby(keys).sum()
    if len(sums) > MAX_GROUPS:
        raise InputError(f"by {', '.join(by)} makes over {MAX_GROUPS:,} groups; group by less")
    sums = sums[(sums.exposure > 0) | (sums.actual > 0)].reset_index()
    if sums.empty:
        raise InputError("no life is observed for any time, so there is nothing to study")
    labels = [_named(name, sums[k].to_numpy(), lives, age_band) for k, name in enumerate(by)]
    order = np.lexsort([sums[len(by)], *(ranks for _, ranks in reversed(labels))])
    table = {name: names for name, (names, _) in zip(by, labels, strict=True)} | _ratios(sums)
    return {name: column[order] for name, column in table.items()}


def _named(
    name: str, codes: NDArray[Any], lives: Exposed, age_band: int
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The groups' labels, and what they are sorted by."""
    if name in ("age", "year"):
        return codes * (age_band if name == "age" else 1), codes
    if name in ("sex", "state"):
        return np.array(SEXES if name == "sex" else STATES, dtype=object)[codes], codes
    names = np.array([*lives.labels[name].names, ""], dtype=object)
    ranks = np.argsort(
        sorted(range(len(names)), key=lambda k: (names[k].isdecimal() and len(names[k]), names[k]))
    )
    return names[codes], ranks[codes]


def _ratios(sums: "pd.DataFrame") -> dict[str, NDArray[Any]]:
    actual, expected = sums.actual.to_numpy(np.int64), sums.expected.to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        table = {
            "exposure": sums.exposure.to_numpy(),
            "actual": actual,
            "expected": expected,
            "ratio": actual / expected,
            "lower": np.where(actual > 0, special.gammaincinv(np.maximum(actual, 1), 0.025) / expected, 0.0),
            "upper": special.gammaincinv(actual + 1, 0.975) / expected,
            "credibility": np.minimum(np.sqrt(actual / FULL_CREDIBILITY), 1),
        }
        if "squares" not in sums:
            return table
        paid, due = sums.amount_actual.to_numpy(), sums.amount_expected.to_numpy()
        error = np.sqrt(paid / due * sums.squares.to_numpy()) / due
        return table | {
            "amount_actual": paid,
            "amount_expected": due,
            "amount_ratio": paid / due,
            "amount_std_error": error,
        }


def _scaled(lives: Exposed, basis: Basis, factors: dict[int, float]) -> Basis:
    """With a factor for each sex, on the sets of mortality that its lives are on."""
    used = np.flatnonzero(np.bincount(lives.law)).tolist()
    laws, unscaled = [], dict(basis._unscaled)
    for k, entry in enumerate(basis._set_laws()):
        law = entry.law
        if law and k in used and entry.sex in factors:
            plain, multiplier = basis._law_and_multiplier(entry)
            multiplier *= factors[entry.sex]
            law = plain._scaled(multiplier)
            unscaled[entry.name, entry.sex] = plain, multiplier
        laws.append(law)
    unscaled = {place: own for place, own in unscaled.items() if 0.001 <= own[1] <= MAX_MULTIPLIER}
    sets = {name: tuple(laws[2 * k + 2 : 2 * k + 4]) for k, name in enumerate(basis.mortality)}
    return basis._with(model=basis.model._with_laws(*laws[:2]), mortality=sets, _unscaled=unscaled)  # type: ignore[arg-type]


def _multiplier(lives: Exposed, basis: Basis, sex: int, deaths: float) -> float:
    def expected(factor: float) -> float:
        own = (
            (engine, some[lives.law[some] % 2 == sex])
            for engine, some in engines(lives, _scaled(lives, basis, {sex: factor}))
        )
        try:
            return float(sum(Pieces.of(lives, some).expected(lives, engine).sum() for engine, some in own))
        except InputError:  # so heavy that the table ends before some lives enter
            return np.inf

    return multiplier_for(deaths, expected)
