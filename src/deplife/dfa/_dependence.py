"""A copula described by its family and by Kendall's tau within and between groups of sources."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from deplife import copulas
from deplife._base.checks import choice, number
from deplife._base.errors import InputError
from deplife.dfa._parts import listed, settle
from deplife.distributions import prefixed

_ARCHIMEDEAN: dict[str, Any] = {"clayton": copulas.Clayton, "gumbel": copulas.Gumbel, "frank": copulas.Frank}
FAMILIES = ("independent", "gaussian", "t", *_ARCHIMEDEAN)

Joined: TypeAlias = list[tuple[copulas.Copula, tuple[str, ...]]]
"""Copulas that are independent of one another, each with the sources that it joins."""


@dataclass(frozen=True)
class Group:
    """Assets or claim sources, by name, of which each pair has Kendall's `tau`. One alone needs no tau.

    >>> dfa.Group(["motor", "home"], tau=0.3).members
    ('motor', 'home')
    """

    members: Sequence[str]
    tau: float | None = None

    def __post_init__(self) -> None:
        settle(self, members=listed("members", self.members))
        if not self.members:
            raise InputError("members is empty; expected the names of assets or claim sources")
        if self.tau is not None:
            settle(self, tau=number("tau", self.tau, above=-1, below=1))
        elif len(self.members) > 1:
            raise InputError("tau is missing")


@dataclass(frozen=True)
class Dependence:
    """A copula `family` with a tau inside each of the `groups`, and the tau `between` them.

    The families are "independent", "gaussian", "t" (with `df`), "clayton", "gumbel" and "frank". The
    last three form a nest; with a negative `between`, it is built on the size of that tau, and the
    last group is then flipped. `survival` reflects the whole. Sources in no group are independent.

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
        choice("family", self.family, FAMILIES)
        settle(
            self,
            groups=listed("groups", self.groups),
            between=number("between", self.between, above=-1, below=1),
        )
        if not all(isinstance(group, Group) for group in self.groups):
            raise InputError("groups must be a list of dfa.Group")
        if self.family == "t" and self.df is None:
            raise InputError("df is missing; the t family needs its degrees of freedom")
        if self.df is not None:
            if self.family != "t":
                raise InputError(f"df is given, but only the t family has it, not {self.family}")
            settle(self, df=number("df", self.df, minimum=1, maximum=1e10))
        if self.family != "independent" and not self.groups:
            raise InputError(f"groups is missing, so the {self.family} copula has nothing to join")
        if self.between and len(self.groups) < 2:
            raise InputError(f"between is {self.between:g}, but there are not two groups for it to join")

    def _name(self) -> str:
        return self.family + ("" if self.df is None else f"_{self.df:g}") + "_survival" * self.survival

    def _named(self, name: str) -> "Dependence":
        """The same taus under a copula such as "frank", "t_3" or "gumbel_survival"."""
        family, _, df = name.removesuffix("_survival").partition("_")
        if (
            family not in FAMILIES
            or bool(df) != (family == "t")
            or (df and not df.replace(".", "", 1).isdecimal())
        ):
            raise InputError(
                f"{name!r} is not a copula; expected independent, gaussian, t with its degrees of freedom "
                "(t_3), or clayton, gumbel or frank, which may end in _survival"
            )
        return replace(self, family=family, df=float(df) if df else None, survival=name.endswith("_survival"))

    def _joined(self) -> Joined:
        members = tuple(name for group in self.groups for name in group.members)
        if self.family == "independent" or len(members) < 2:
            return []
        if self.family not in _ARCHIMEDEAN:
            return [(self._elliptical(), members)]
        children = [self._child(place, group) for place, group in enumerate(self.groups, 1)]
        joined: Joined = [(self._nest(children), members)] if self.between else []
        if not self.between:
            joined = [
                (c, tuple(g.members)) for c, g in zip(children, self.groups, strict=True) if c is not None
            ]
        return [(copula.survival() if self.survival else copula, names) for copula, names in joined]

    def _elliptical(self) -> copulas.Copula:
        places = np.repeat(np.arange(len(self.groups)), [len(group.members) for group in self.groups])
        within = np.array([group.tau or 0.0 for group in self.groups])[places]
        correlation = np.sin(np.pi / 2 * np.where(places[:, None] == places, within, self.between))
        np.fill_diagonal(correlation, 1.0)
        if np.linalg.eigvalsh(correlation)[0] < 1e-12:
            raise InputError(
                f"between = {self.between:g} with the groups' tau = {[g.tau for g in self.groups]} is "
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
        if group.tau < 0 and (self.family == "gumbel" or len(group.members) > 2):
            raise InputError(
                f"groups[{place}].tau is {group.tau:g}, and a {self.family} group of {len(group.members)} "
                "cannot have a negative tau; put them in two groups with a negative between"
            )
        with prefixed(f"groups[{place}]."):
            return _ARCHIMEDEAN[self.family].from_tau(group.tau, dim=len(group.members))

    def _nest(self, children: list[Any]) -> copulas.Copula:
        nest = copulas.Nested(_ARCHIMEDEAN[self.family].from_tau(abs(self.between)), children)
        last = len(self.groups[-1].members)
        return nest.flip(range(nest.dim - last, nest.dim)) if self.between < 0 else nest
