"""The model file of `deplife capital`."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msgspec import field

from deplife._base import checks
from deplife._base.checks import Progress, Rng
from deplife._base.errors import InputError, suggestion
from deplife._base.result import Section, Summarised, note_lines
from deplife._files.options import merged
from deplife._files.reading import toml
from deplife.capital._portfolio import MAX_DEPTH, MAX_LEAVES, Portfolio
from deplife.capital._result import LEVEL
from deplife.capital._risk_keys import Setting, read_risks
from deplife.copulas import Copula, names, pair_figures
from deplife.dfa import advising_keys
from deplife.distributions import prefixed
from deplife.io import ReadOptions
from deplife.risk import fraction

_TOP = ""


class _File(toml.Section):
    risks: dict[str, dict[str, Any]]
    groups: dict[str, dict[str, Any]] = field(default_factory=dict)
    dependence: dict[str, Any] = field(default_factory=dict)
    level: float | str = LEVEL
    draws: float = 1_000_000
    read: toml.ReadKeys | None = None


@dataclass(frozen=True, repr=False)
class Model(Summarised):
    """What a model file holds: the `portfolio`, its `level` and `draws`, and `notes` from its risks' fits.

    >>> model = capital.read_model(datasets.path("capital.toml"), rng=1)
    >>> model.level, list(model.portfolio.risks)
    (0.995, ['nonlife', 'life'])
    """

    portfolio: Portfolio
    level: float
    draws: int
    notes: tuple[str, ...] = ()
    _in_words: tuple[tuple[str, str], ...] = ()  # each risk's name, and what was read for it

    def __repr__(self) -> str:
        return f"<Model of {', '.join(self.portfolio.risks)}: {self.draws:,} draws at {100 * self.level:g}%>"

    def _sections(self) -> Iterator[Section]:
        yield from self.portfolio._sections()
        yield from (f"{name}: {words}" for name, words in self._in_words)
        yield f"{self.draws:,} draws, at {100 * self.level:g}%"
        yield from note_lines(self.notes)


def read_model(
    path: str | os.PathLike[str],
    *,
    options: ReadOptions | None = None,
    rng: Rng = None,
    progress: Progress | None = None,
) -> Model:
    """The model in a TOML file. Reserves, books and reinsured lines are simulated as they are read.

    >>> model = capital.read_model(datasets.path("capital.toml"), rng=1)
    >>> model.portfolio.simulate(100_000, rng=1).diversification(model.level, measure="capital") > 0
    True
    """
    file, folder, seed = toml.read_toml(path, _File), Path(path).parent, checks.seed(rng)
    options = merged(file.read.options() if file.read else None, options)
    with prefixed(f"{path}: "):
        level = checks.number("level", fraction("level", file.level), minimum=0.5, below=1)
        draws = checks.integer("draws", file.draws, minimum=100)
        checks.integer("the number of risks", len(file.risks), minimum=1, maximum=MAX_LEAVES)
        members = _members(file)
        copulas = {name: _copula(file, name, own, folder, options) for name, own in members.items()}
        risks = read_risks(file.risks, Setting(folder, options, level, seed, progress))

        def portfolio(group: str) -> Portfolio:
            own = {name: risks[name].loss if name in risks else portfolio(name) for name in members[group]}
            with prefixed(f"{_key(group)}: "):
                return Portfolio(own, copulas[group])

        notes = tuple(f"{name}: {note}" for name, risk in risks.items() for note in risk.notes)
        return Model(portfolio(_TOP), level, draws, notes, tuple((k, x.words) for k, x in risks.items()))


def _key(group: str) -> str:
    return f"groups.{group}" if group else "dependence"


def _members(file: _File) -> dict[str, list[str]]:
    """Each group's members. The top's are by default the groups and risks that are in no group."""
    for name in file.groups.keys() & {*file.risks, _TOP}:
        raise InputError(f"groups.{name} needs a name of its own, which no risk has")
    known, parents, members = [*file.groups, *file.risks], dict[str, str](), dict[str, list[str]]()
    for group, keys in [*file.groups.items(), (_TOP, file.dependence)]:
        at = f"{_key(group)}.members"
        given = keys.get("members", None if group else [name for name in known if name not in parents])
        if given is None or (not given and "members" in keys):
            raise InputError(f"{at} is missing")
        members[group] = toml.convert(given, list[str], at=at)
        for name in members[group]:
            if name not in known:
                raise InputError(f"{at} has {name!r}, which is no risk or group; {suggestion(name, known)}")
            if name in parents:
                raise InputError(f"{at} has {name!r}, which is already in {_key(parents[name])}.members")
            parents[name] = group
    for name in known:
        _check_place(name, parents)
    if file.groups and "members" not in file.dependence and len(members[_TOP]) > 2:
        _require_labels(file.dependence, members[_TOP])
    return members


def _check_place(name: str, parents: dict[str, str]) -> None:
    place = name
    for _ in range(MAX_DEPTH):
        if place not in parents:
            raise InputError(f"{place!r} is left out; add it to dependence.members, or to a group's")
        if (place := parents[place]) == _TOP:
            return
    raise InputError(f"groups.{place} is a member of itself, or lies more than {MAX_DEPTH} groups deep")


def _require_labels(keys: dict[str, Any], members: list[str]) -> None:
    if any(isinstance(keys.get(name), list) for name in ("correlation", "corr", "tau")):
        raise InputError(
            f"dependence.members is missing; it gives the matrix's order of {', '.join(members)}"
        )


def _copula(file: _File, group: str, members: list[str], folder: Path, options: ReadOptions) -> Copula | None:
    keys = {k: x for k, x in (file.groups[group] if group else file.dependence).items() if k != "members"}
    if len(members) == 1:
        if keys and names.parse(keys.get("family", "t")).family._parameters:
            raise InputError(f"{_key(group)} has one member, {members[0]}, so its copula has nothing to join")
        return None
    if not keys:
        raise InputError(
            f'{_key(group)}.family is missing; for independent members give family = "independent"'
        )
    for name in keys.keys() & {"correlation", "corr", "tau"}:
        with prefixed(f"{_key(group)}.{name}"), advising_keys():
            keys[name], _ = pair_figures(keys[name], members, folder, options)
    if "correlation" in keys:
        if "corr" in keys:
            raise InputError(f"{_key(group)} has both corr and correlation")
        keys["corr"] = keys.pop("correlation")
    try:
        return names.build(keys, len(members), folder=folder, others=["members", "correlation"])
    except InputError as error:
        raise InputError(f"{_key(group)}: " + re.sub(r"\bcorr\b", "correlation", str(error))) from None
