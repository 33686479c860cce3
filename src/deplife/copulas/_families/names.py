"""Copulas as files and the command line name them. A family that is registered here is known to all."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from deplife._base import checks
from deplife._base.errors import InputError, suggestion
from deplife.copulas._families.archimedean import Clayton, Frank, Gumbel, Joe
from deplife.copulas._families.copula import Copula, Reflected
from deplife.copulas._families.elliptical import Elliptical, Gaussian, StudentT
from deplife.copulas._families.parameter_free import Comonotonic, Countermonotonic, Independence

FAMILIES: dict[str, type[Copula]] = {}
_SPELLINGS: dict[str, type[Copula]] = {}
_ROTATIONS = {"90": (0,), "180": (0, 1), "270": (1,)}
_NAME = re.compile(
    r"(?P<before>survival )?(?P<family>.+?)"
    r"(?:(?<=t) ?(?P<df>\d+(?:\.\d+)?(?:e\+?\d+)?)|(?: rotated)? (?P<rotation>90|180|270))?"
    r"(?P<after> survival)?(?: flip(?P<axes>(?: (?:\d+|x|y))+))?"
)


class Name(NamedTuple):
    """What a name says: the family, whether all axes are reflected, which are flipped besides, and df."""

    family: type[Copula]
    survival: bool = False
    flip: tuple[int, ...] = ()
    df: float | None = None

    def axes(self, dim: int) -> tuple[int, ...]:
        """The axes that end up reflected."""
        return _axes(Independence(dim).flip(self.flip).flip(range(dim) if self.survival else ()))


def register(family: type[Copula], *spellings: str) -> None:
    """Make a family known by its `name`, its class's name and these other spellings."""
    FAMILIES[family.name] = family
    _SPELLINGS.update(dict.fromkeys((family.name, family.__name__.lower(), *spellings), family))


def parse(text: object, *, key: str = "family") -> Name:
    """Read a name such as "frank", "survival-gumbel", "gumbel_survival", "t_3" or "Clayton, flip 0"."""
    words = re.sub(r"[\s_,()–-]+", " ", text.lower()).strip() if isinstance(text, str) else ""
    match = _NAME.fullmatch(words)
    family = _SPELLINGS.get(match["family"].replace(" ", "")) if match else None
    if match is None or family is None or (match["df"] and family is not StudentT):
        raise InputError(f"{key} is {text!r}; {suggestion(match['family'] if match else text, FAMILIES)}")
    flips = [int({"x": "0", "y": "1"}.get(axis, axis)) for axis in (match["axes"] or "").split()]
    return Name(
        family,
        bool(match["before"] or match["after"]),
        (*_ROTATIONS.get(match["rotation"], ()), *flips),
        StudentT(0.0, float(match["df"])).df if match["df"] else None,
    )


def build(
    keys: Mapping[str, Any], dim: int = 2, *, folder: Path | None = None, others: Collection[str] = ()
) -> Copula:
    """The copula of `dim` coordinates that a table of keys describes. A key that is None is left out.

    The keys are `family`, then its parameters by name or `tau`, and `df`, `survival` and `flip`. With one of
    two axes flipped, `tau` is that of the result. `others` are the caller's own keys in the same table,
    and `folder` is where the table's file is.
    """
    given = {key: value for key, value in keys.items() if value is not None and key not in others}
    known = ["family", "tau", "survival", "flip", *(p for f in FAMILIES.values() for p in f._parameters)]
    for key in given:
        if key not in known:
            raise InputError(f"unknown key {key}; {suggestion(key, dict.fromkeys([*known, *others]))}")
    if "family" not in given:
        raise InputError(f"family is missing; {suggestion('', FAMILIES)}")
    name = parse(given.pop("family"))
    if name.df is not None and given.setdefault("df", name.df) != name.df:
        raise InputError(f"df is {given['df']!r}, but the family's name says {name.df:g}")
    axes = _reflection(name, given.pop("survival", None), given.pop("flip", None), dim)
    return _member(name.family, given, dim, opposed=dim == 2 and len(axes) == 1).flip(axes)


def describe(copula: Copula) -> dict[str, Any]:
    """The keys from which `build` makes this copula again."""
    base, axes = copula.base if isinstance(copula, Reflected) else copula, _axes(copula)
    keys = {"family": base.name, **{name: getattr(base, name) for name in base._parameters}}
    if len(axes) == copula.dim:
        return keys | {"survival": True}
    return keys | ({"flip": "xy"[axes[0]] if copula.dim == 2 else list(axes)} if axes else {})


def _axes(copula: Copula) -> tuple[int, ...]:
    return copula.axes if isinstance(copula, Reflected) else ()


def _reflection(name: Name, survival: object, flip: Any, dim: int) -> tuple[int, ...]:
    if not isinstance(survival, bool | None):
        raise InputError(f"survival is {survival!r}; expected true or false")
    if flip is not None and name.flip:
        raise InputError("flip is given twice: in the family's name, and as a key")
    if isinstance(flip, str):
        flip = "xy".index(checks.choice("flip", flip, ("x", "y")))
    flips = name.flip if flip is None else _axes(Independence(dim).flip(flip))
    return name._replace(survival=name.survival or bool(survival), flip=flips).axes(dim)


def _member(family: Any, given: dict[str, Any], dim: int, *, opposed: bool) -> Copula:
    subject = f"the family {family.name!r}"
    if issubclass(family, Elliptical) and "corr" not in given and "theta" in given:
        given["corr"] = given.pop("theta")
    if ("df" in given) != (family is StudentT):
        raise InputError('the family "t" needs df, and no other family takes it')
    df = {"df": given.pop("df")} if "df" in given else {}
    parameters = [name for name in family._parameters if name != "df"]
    has_tau = len(parameters) == 1
    wanted = " and ".join(parameters) + (" or tau" if has_tau else "")
    for key in given:
        if key not in parameters and not (key == "tau" and has_tau):
            raise InputError(f"{subject} takes no {key}" + (f"; it takes {wanted}" if wanted else ""))
    if len(given) != len(parameters):
        raise InputError(f"{subject} needs {'one of ' * has_tau}{wanted}")
    if "tau" not in given:
        return family(**given, **df, dim=dim)  # type: ignore[no-any-return]
    tau = -checks.floats("tau", given["tau"]) if opposed else given["tau"]
    return family.from_tau(tau, **df, dim=dim)  # type: ignore[no-any-return]


register(Independence, "independent", "indep")
register(Frank)
register(Clayton)
register(Gumbel, "gumbelhougaard", "hougaard")
register(Joe)
register(Gaussian, "normal", "gauss")
register(StudentT, "student", "student'st")
register(Comonotonic)
register(Countermonotonic)
