"""Copulas as files and the command line name them. A family that is registered here is known to all."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from deplife._base import checks
from deplife._base.errors import InputError, suggestion
from deplife.copulas._families.archimedean import Clayton, Frank, Gumbel, Joe
from deplife.copulas._families.bivariate import BB1, BB7, AliMikhailHaq, Tawn
from deplife.copulas._families.blocks import Blocks
from deplife.copulas._families.copula import Copula, checked_dim, unreflected
from deplife.copulas._families.elliptical import Elliptical, Gaussian, StudentT
from deplife.copulas._families.nested import Nested
from deplife.copulas._families.parameter_free import Comonotonic, Countermonotonic, Independence
from deplife.distributions import prefixed

FAMILIES: dict[str, type[Copula]] = {}
# What reads the copula that the key `file` names. Files are known to a layer above this one.
READERS: list[Callable[[Path], Copula]] = []
_COMPOSITES: "dict[type[Copula], _Composite]" = {}
_SPELLINGS: dict[str, type[Copula]] = {}
_PLAIN = {"family": "plain"}  # one coordinate of a nest or of blocks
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
        return unreflected(Independence(dim).flip(self.flip).flip(range(dim) if self.survival else ()))[1]


class _Composite(NamedTuple):
    keys: tuple[str, ...]
    to_keys: Callable[[Any], dict[str, Any]]
    from_keys: Callable[[dict[str, Any]], Copula]


def register(family: type[Copula], *spellings: str) -> None:
    """Make a family known by its `name`, its class's name and these other spellings."""
    FAMILIES[family.name] = family
    _SPELLINGS.update(dict.fromkeys((family.name, family.__name__.lower(), *spellings), family))


def register_composite(
    kind: type[Copula],
    keys: tuple[str, ...],
    to_keys: Callable[[Any], dict[str, Any]],
    from_keys: Callable[[dict[str, Any]], Copula],
    *spellings: str,
) -> None:
    """The same for a copula that is made of others, with the keys that list them."""
    _COMPOSITES[kind] = _Composite(keys, to_keys, from_keys)
    _SPELLINGS.update(dict.fromkeys((kind.name, *spellings), kind))


def parse(text: object, *, key: str = "family") -> Name:
    """Read a name such as "frank", "survival-gumbel", "gumbel_survival", "t_3" or "Clayton, flip 0"."""
    words = re.sub(r"[\s_,()–-]+", " ", text.lower()).strip() if isinstance(text, str) else ""
    match = _NAME.fullmatch(words)
    family = _SPELLINGS.get(match["family"].replace(" ", "")) if match else None
    if match is None or family is None or (match["df"] and family is not StudentT):
        known = [*FAMILIES, "vine"]
        raise InputError(f"{key} is {text!r}; {suggestion(match['family'] if match else text, known)}")
    flips = [int({"x": "0", "y": "1"}.get(axis, axis)) for axis in (match["axes"] or "").split()]
    return Name(
        family,
        bool(match["before"] or match["after"]),
        (*_ROTATIONS.get(match["rotation"], ()), *flips),
        StudentT(0.0, float(match["df"])).df if match["df"] else None,
    )


def build(
    keys: Mapping[str, Any],
    dim: int | None = 2,
    *,
    folder: Path | None = None,
    others: Collection[str] = (),
) -> Copula:
    """The copula of `dim` coordinates that a table of keys describes. A key that is None is left out.

    The keys are `family`, then its parameters by name or `tau`, and `df`; or else `file`. Either may have
    `survival` and `flip`. With one of two axes flipped, `tau` is that of the result. `others` are the
    caller's own keys in the same table, and `folder` is where the table's file is.
    """
    given = {key: value for key, value in keys.items() if value is not None and key not in others}
    _check_keys(given, others)
    survival, flip = given.pop("survival", None), given.pop("flip", None)
    stated = checked_dim(given.pop("dim")) if "dim" in given else None
    if "file" in given:
        name, copula = Name(Copula), _from_file(given, folder)  # type: ignore[type-abstract]
    elif (name := parse(given.pop("family"))).family in _COMPOSITES:
        copula = _composite(name.family, given)
    else:
        if name.df is not None and given.setdefault("df", name.df) != name.df:
            raise InputError(f"df is {given['df']!r}, but the family's name says {name.df:g}")
        matrix = given.get("corr", given.get("tau"))
        size = stated or dim or (max(len(matrix), 2) if isinstance(matrix, list) else 2)
        opposed = size == 2 and len(_reflection(name, survival, flip, size)) == 1
        copula = _member(name.family, given, size, opposed=opposed)
    for wanted in (stated, dim):
        if wanted not in (None, copula.dim):
            subject = f"the copula in {keys['file']}" if name.family is Copula else "the copula"
            raise InputError(f"{subject} has {copula.dim} dimensions; expected {wanted}")
    return copula.flip(_reflection(name, survival, flip, copula.dim))


def describe(copula: Copula) -> dict[str, Any]:
    """The keys from which `build` makes this copula again."""
    base, axes = unreflected(copula)
    keys: dict[str, Any] = {"family": base.name, **({"dim": base.dim} if base.dim > 2 else {})}
    if type(base) in _COMPOSITES:
        keys |= _COMPOSITES[type(base)].to_keys(base)
    keys |= {name: getattr(base, name) for name in base._parameters} | (
        {"labels": base.labels} if base.labels else {}
    )
    if len(axes) == copula.dim:
        return keys | {"survival": True}
    return keys | ({"flip": "xy"[axes[0]] if copula.dim == 2 else list(axes)} if axes else {})


def tables(keys: Mapping[str, Any], key: str) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """The tables that a key lists, each with its place, counted from 0 as coordinates are."""
    listed = keys[key]
    if not isinstance(listed, list | tuple) or not all(isinstance(table, Mapping) for table in listed):
        raise InputError(f"{key} is {listed!r}; expected a list of tables, each headed [[{key}]]")
    for place, table in enumerate(listed):
        if "file" in table:
            raise InputError(f"{key}[{place}] names a file; expected the copula itself")
        yield f"{key}[{place}]", table


def _check_keys(given: Mapping[str, Any], others: Collection[str]) -> None:
    known = ["family", "file", "tau", "survival", "flip", "dim", "labels"]
    known += [key for family in FAMILIES.values() for key in family._parameters]
    known += [key for composite in _COMPOSITES.values() for key in composite.keys]
    for key in given:
        if key not in known:
            raise InputError(f"unknown key {key}; {suggestion(key, dict.fromkeys([*known, *others]))}")
    if "family" not in given and "file" not in given:
        raise InputError(f"family is missing; {suggestion('', FAMILIES)}, or a file")


def _from_file(given: dict[str, Any], folder: Path | None) -> Copula:
    path, family = given.pop("file"), given.pop("family", None)
    if not isinstance(path, str | Path):
        raise InputError(f"file is {path!r}; expected the name of a file, in quotes")
    if given:
        raise InputError(f"{next(iter(given))} is given, but the file holds the whole copula")
    copula = READERS[0](Path(folder or "") / Path(path).expanduser())
    if family is not None and parse(family) != Name(type(unreflected(copula)[0])):
        raise InputError(f"family is {family!r}, but {path} holds {copula!r}; leave the family out")
    return copula


def _composite(kind: type[Copula], given: dict[str, Any]) -> Copula:
    composite = _COMPOSITES[kind]
    if set(given) != set(composite.keys):
        raise InputError(
            f"the family {kind.name!r} takes {' and '.join(composite.keys)}, and no other parameter; "
            'name a file that write_copula or `deplife copula --save` wrote, as file = "copula.toml"'
        )
    return composite.from_keys(given)


def _part_keys(parts: Collection[Copula | None]) -> list[dict[str, Any]]:
    return [_PLAIN if part is None else describe(part) for part in parts]


def _parts_from(keys: Mapping[str, Any], key: str) -> Iterator[Any]:
    for place, table in tables(keys, key):
        with prefixed(f"{place}: "):
            part = None if table == _PLAIN else build(table, None)
        yield part


def _nest_from(keys: dict[str, Any]) -> Nested:
    if not isinstance(keys["root"], Mapping) or "file" in keys["root"]:
        raise InputError(f"root is {keys['root']!r}; expected a table with a family and its theta")
    with prefixed("root: "):
        root: Any = build(keys["root"], None)
    return Nested(root, _parts_from(keys, "children"))


def _reflection(name: Name, survival: object, flip: Any, dim: int) -> tuple[int, ...]:
    if not isinstance(survival, bool | None):
        raise InputError(f"survival is {survival!r}; expected true or false")
    if flip is not None and name.flip:
        raise InputError("flip is given twice: in the family's name, and as a key")
    if isinstance(flip, str):
        flip = "xy".index(checks.choice("flip", flip, ("x", "y")))
    flips = name.flip if flip is None else unreflected(Independence(dim).flip(flip))[1]
    return name._replace(survival=name.survival or bool(survival), flip=flips).axes(dim)


def _one_tau(tau: Any, subject: str, dim: int) -> Any:
    """A matrix serves a family of one parameter only if all its pairs agree."""
    if not isinstance(tau, list | np.ndarray):
        return tau
    matrix, pairs = checks.floats("tau", tau), ~np.eye(dim, dtype=bool)
    if matrix.shape == pairs.shape and np.ptp(matrix[pairs]) == 0:
        return float(matrix[0, 1])
    raise InputError(
        f"tau is a matrix, but {subject} has one tau for all pairs; give one number, or the family "
        '"gaussian" or "t", which take a matrix'
    )


def _member(family: Any, given: dict[str, Any], dim: int, *, opposed: bool) -> Copula:
    subject = f"the family {family.name!r}"
    if issubclass(family, Elliptical) and "corr" not in given and "theta" in given:
        given["corr"] = given.pop("theta")
    if ("df" in given) != (family is StudentT):
        raise InputError('the family "t" needs df, and no other family takes it')
    df = {"df": given.pop("df")} if "df" in given else {}
    labels = given.pop("labels", None) if issubclass(family, Elliptical) else None
    parameters = [name for name in family._parameters if name != "df"]
    has_tau = len(parameters) == 1
    wanted = " and ".join(parameters) + (" or tau" if has_tau else "")
    for key in given:
        if key not in parameters and not (key == "tau" and has_tau):
            raise InputError(f"{subject} takes no {key}" + (f"; it takes {wanted}" if wanted else ""))
    if len(given) != len(parameters):
        raise InputError(f"{subject} needs {'one of ' * has_tau}{wanted}")
    if "tau" in given and not issubclass(family, Elliptical):
        given["tau"] = _one_tau(given["tau"], subject, dim)
    if "tau" not in given:
        copula = family(**given, **df, dim=dim)
    else:
        tau = checks.floats("tau", given["tau"]) if opposed else given["tau"]
        copula = family.from_tau(
            (tau * (2 * np.eye(2) - 1) if tau.shape == (2, 2) else -tau) if opposed else tau, **df, dim=dim
        )
    return copula if labels is None else family(copula.corr, **df, dim=dim, labels=labels)  # type: ignore[no-any-return]


register(Independence, "independent", "indep")
register(Frank)
register(Clayton)
register(Gumbel, "gumbelhougaard", "hougaard")
register(Joe)
register(Gaussian, "normal", "gauss")
register(StudentT, "student", "student'st")
register(Comonotonic)
register(Countermonotonic)
register(AliMikhailHaq)
register(BB1, "claytongumbel")
register(BB7, "joeclayton")
register(Tawn)
register_composite(
    Nested,
    ("root", "children"),
    lambda nest: {
        "root": {"family": nest.root.name, "theta": nest.root.theta},
        "children": _part_keys(nest.children),
    },
    _nest_from,
    "nest",
)
register_composite(
    Blocks,
    ("blocks",),
    lambda blocks: {"blocks": _part_keys(blocks.copulas)},
    lambda keys: Blocks(_parts_from(keys, "blocks")),
)
