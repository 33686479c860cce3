"""A copula described by its family and by Kendall's tau within and between groups of sources."""

import contextlib
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from deplife import copulas
from deplife._base.checks import number
from deplife._base.errors import InputError, warn
from deplife._base.value import settle
from deplife.copulas import names
from deplife.dfa._parts import listed
from deplife.distributions import prefixed

Joined: TypeAlias = list[tuple[copulas.Copula, tuple[str, ...]]]
"""Copulas that are independent of one another, each with the sources that it joins."""


def in_copulas_order(copula: copulas.Copula, sources: list[str]) -> tuple[str, ...]:
    """The source of each coordinate: by the copula's labels or its file's names, and else as listed."""
    labels = copula.labels
    if labels is None or set(labels) == set(sources):
        return tuple(copulas.stood_for(copula, sources))
    warn(
        f"the copula's labels, {', '.join(labels)}, are not the sources; they stand for {', '.join(sources)}"
    )
    return tuple(sources)


def _settle_family(part: "Dependence | Group") -> None:
    """Check `family` and `df`, and move into `df` and `survival` what the family's name says of them."""
    name = names.parse(part.family)
    family = "independent" if name.family is copulas.Independence else name.family.name
    if name.flip:
        raise InputError(f"family is {part.family!r}; to flip a group, give a negative tau or between")
    if family != "independent" and len(set(name.family._parameters) - {"df"}) != 1:
        raise InputError(f"family is {part.family!r}, which Kendall's tau does not describe")
    if None not in (part.df, name.df) and part.df != name.df:
        raise InputError(f"df is {part.df!r}, but the family's name says {name.df:g}")
    df = name.df if part.df is None else part.df
    if family == "t" and df is None:
        raise InputError("df is missing; the t family needs its degrees of freedom, as in t_3")
    if df is not None:
        if family != "t":
            raise InputError(f"df is given, but only the t family has it, not {family}")
        df = number("df", df, minimum=1, maximum=1e10)
    settle(part, family=family, df=df, survival=name.survival or part.survival)


@dataclass(frozen=True)
class Group:
    """Sources, by name, of which each pair has Kendall's `tau`. One alone needs no tau.

    Where `between` is 0, a group may have its own `family`, `df` and `survival`, or in place of all these
    any `copula`, such as a vine. It is then independent of the other groups.

    >>> dfa.Group(["motor", "home"], tau=0.3, family="clayton", survival=True).members
    ('motor', 'home')
    """

    members: Sequence[str]
    tau: float | None = None
    _: KW_ONLY
    family: str | None = None
    df: float | None = None
    survival: bool | None = None
    copula: copulas.Copula | None = None

    def __post_init__(self) -> None:
        settle(self, members=listed("members", self.members))
        if not self.members:
            raise InputError("members is empty; expected the names of assets or claim sources")
        if self.copula is not None:
            self._check_copula(self.copula)
        elif self.tau is not None:
            settle(self, tau=number("tau", self.tau, above=-1, below=1))
        elif len(self.members) > 1 and self.family != "independent":
            raise InputError("tau is missing")
        if self.family is not None:
            _settle_family(self)
        if self._stands_apart and len(self.members) == 1:
            raise InputError("members has one name, so the group's own copula has nothing to join")

    def _check_copula(self, copula: object) -> None:
        if not isinstance(copula, copulas.Copula) or copula.dim != len(self.members):
            raise InputError(
                f"copula is {copula!r:.60}; expected one with a coordinate for each of the members"
            )
        if (self.tau, self.family, self.df, self.survival) != (None,) * 4:
            raise InputError("copula is given, so there can be no tau, family, df or survival")

    @property
    def _stands_apart(self) -> bool:
        return (self.family, self.df, self.survival, self.copula) != (None,) * 4

    def _plain(self) -> "Group":
        """With nothing but a tau: its own, or the mean of its copula's."""
        tau = self.tau or 0.0
        if self.copula is not None:
            size = len(self.members)
            tau = float(np.broadcast_to(self.copula.tau, (size, size))[np.triu_indices(size, 1)].mean())
        return Group(self.members, tau) if self._stands_apart else self

    def _under(self, name: str) -> "Group":
        """For a comparison. Of a copula's taus, the families with a matrix keep each, and others the mean."""
        has_matrix = names.parse(name).family in (copulas.Gaussian, copulas.StudentT)
        if self.copula is not None and has_matrix and np.ndim(self.copula.tau):
            with contextlib.suppress(InputError):  # a vine's taus may give no correlation matrix
                twin = names.build({"family": name, "tau": self.copula.tau}, self.copula.dim)
                return Group(in_copulas_order(self.copula, list(self.members)), copula=twin)
        return self._plain()

    def _with_tau(self, tau: float) -> "Group":
        keys = {} if self.copula is None else names.describe(self.copula)
        if keys.get("family") not in ("gaussian", "t") or "flip" in keys:
            return replace(self, tau=tau)
        return Group(self.members, tau, family=keys["family"], df=keys.get("df"), survival="survival" in keys)

    def _own(self, around: "Dependence") -> Joined:
        """Its own copula, with what it leaves unsaid taken from the dependence `around` it."""
        if self.copula is not None:
            return [(self.copula, in_copulas_order(self.copula, list(self.members)))]
        df = around.df if self.family is None and self.df is None else self.df
        survival = around.survival if self.survival is None else self.survival
        return Dependence(self.family or around.family, [self._plain()], df=df, survival=survival)._joined()


@dataclass(frozen=True)
class Dependence:
    """A copula `family` with a tau inside each of the `groups`, and the tau `between` them.

    The families are "independent", "gaussian", "t" (with `df`), "clayton", "gumbel", "frank" and
    "joe". The last four form a nest; with a negative `between`, it is built on the size of that tau,
    and the last group is then flipped. `survival` reflects the whole. Sources in no group are independent.

    >>> groups = [dfa.Group(["shares", "bonds"], 0.2), dfa.Group(["motor", "home"], 0.3)]
    >>> dfa.Dependence("t", groups, between=-0.1, df=4).df
    4.0
    """

    family: str
    groups: Sequence[Group] = ()
    _: KW_ONLY
    between: float = 0.0
    df: float | None = None
    survival: bool = False

    def __post_init__(self) -> None:
        _settle_family(self)
        settle(
            self,
            groups=listed("groups", self.groups),
            between=number("between", self.between, above=-1, below=1),
        )
        if not all(isinstance(group, Group) for group in self.groups):
            raise InputError("groups must be a list of dfa.Group")
        if self.family != "independent" and not self.groups:
            raise InputError(f"groups is missing, so the {self.family} copula has nothing to join")
        if self.between and len(self.groups) < 2:
            raise InputError(f"between is {self.between:g}, but there are not two groups for it to join")
        for place, group in enumerate(self.groups, 1):
            if self.between and group._stands_apart:
                raise InputError(
                    f"between is {self.between:g}, but groups[{place}] has its own family, df, survival or "
                    "copula; a nest of different copulas is in general no copula, so between must be 0"
                )

    def _name(self) -> str:
        own = [copulas.in_words(copula, members) for copula, members in self._apart()]
        shared = (
            self.family + ("" if self.df is None else f"_{self.df:g}") + "_survival" * bool(self.survival)
        )
        return "; ".join(own + [shared] * (not own or not all(x._stands_apart for x in self.groups)))

    def _named(self, name: str) -> "Dependence":
        """The same taus under a copula such as "frank", "t_3" or "gumbel_survival"."""
        return replace(
            self, family=name, groups=[x._under(name) for x in self.groups], df=None, survival=False
        )

    def _joined(self) -> Joined:
        return self._shared() + self._apart()

    def _apart(self) -> Joined:
        joined: Joined = []
        for place, group in enumerate(self.groups, 1):
            try:
                joined += group._own(self) if group._stands_apart else []
            except InputError as error:
                raise InputError(f"groups[{place}].{str(error).removeprefix('groups[1].')}") from None
        return joined

    def _shared(self) -> Joined:
        groups = {place: x for place, x in enumerate(self.groups, 1) if not x._stands_apart}
        members = tuple(name for group in groups.values() for name in group.members)
        if self.family == "independent" or len(members) < 2:
            return []
        if self.family in ("gaussian", "t"):
            return [(self._elliptical(list(groups.values())), members)]
        children = [self._child(place, group) for place, group in groups.items()]
        joined: Joined = [(self._nest(children), members)] if self.between else []
        if not self.between:
            joined = [
                (c, tuple(g.members)) for c, g in zip(children, groups.values(), strict=True) if c is not None
            ]
        return [(copula.survival() if self.survival else copula, group) for copula, group in joined]

    def _elliptical(self, groups: list[Group]) -> copulas.Copula:
        places = np.repeat(np.arange(len(groups)), [len(group.members) for group in groups])
        within = np.array([group.tau or 0.0 for group in groups])[places]
        correlation = np.sin(np.pi / 2 * np.where(places[:, None] == places, within, self.between))
        np.fill_diagonal(correlation, 1.0)
        if np.linalg.eigvalsh(correlation)[0] < 1e-12:
            raise InputError(
                f"between = {self.between:g} with the groups' tau = {[g.tau for g in groups]} is "
                f"more than a {self.family} copula can have: its correlation matrix is not positive definite"
            )
        return copulas.Gaussian(correlation) if self.df is None else copulas.StudentT(correlation, self.df)

    def _child(self, place: int, group: Group) -> Any:
        if len(group.members) == 1 or group.tau is None:
            return None
        if self.between and group.tau < abs(self.between):
            raise InputError(
                f"groups[{place}].tau is {group.tau:g}; a {self.family} nest needs at least the size of "
                f"between, {abs(self.between):g}"
            )
        if group.tau < 0 and (self.family in ("gumbel", "joe") or len(group.members) > 2):
            raise InputError(
                f"groups[{place}].tau is {group.tau:g}, and a {self.family} group of {len(group.members)} "
                "cannot have a negative tau; put them in two groups with a negative between"
            )
        with prefixed(f"groups[{place}]."):
            return names.build({"family": self.family, "tau": group.tau}, len(group.members))

    def _nest(self, children: list[Any]) -> copulas.Copula:
        root: Any = names.build({"family": self.family, "tau": abs(self.between)})
        nest = copulas.Nested(root, children)
        last = len(self.groups[-1].members)
        return nest.flip(range(nest.dim - last, nest.dim)) if self.between < 0 else nest
