"""Vines as pyvinecopulib writes them in JSON.

It counts variables from 1, and lists them in the reverse of the order in which they are drawn. Entry e of
its tree t joins the e-th variable, which comes first, to the one at a later place that an array gives.
"""

from itertools import pairwise
from typing import Any

from deplife._base import checks
from deplife._base.errors import InputError, warn
from deplife.copulas._families.archimedean import Clayton, Frank, Gumbel, Joe
from deplife.copulas._families.bivariate import BB1, BB7, Tawn
from deplife.copulas._families.copula import Copula, unreflected
from deplife.copulas._families.elliptical import Gaussian, StudentT
from deplife.copulas._families.parameter_free import Independence
from deplife.copulas._fits.form import Form
from deplife.copulas._vines.structure import MAX_VINE_DIM, VineEdge, chains
from deplife.copulas._vines.vine import Vine

# By its name for a family: the class, and the parameters in its order with the ranges that it allows.
_FAMILIES: dict[str, tuple[Any, dict[str, tuple[float, float]]]] = {
    "Independence": (Independence, {}),
    "Gaussian": (Gaussian, {"corr": (-1, 1)}),
    "Student": (StudentT, {"corr": (-1, 1), "df": (2, 50)}),
    "Clayton": (Clayton, {"theta": (1e-10, 28)}),
    "Gumbel": (Gumbel, {"theta": (1, 50)}),
    "Frank": (Frank, {"theta": (-35, 35)}),
    "Joe": (Joe, {"theta": (1, 30)}),
    "BB1": (BB1, {"theta": (0, 7), "delta": (1, 7)}),
    "BB7": (BB7, {"theta": (1, 6), "delta": (0.01, 25)}),
    "Tawn": (Tawn, {"psi1": (0, 1), "psi2": (0, 1), "theta": (1, 60)}),
}
_NAMES = {family: name for name, (family, _) in _FAMILIES.items()}
_ROTATIONS = {0: (), 90: (0,), 180: (0, 1), 270: (1,)}
_ANGLES = {axes: angle for angle, axes in _ROTATIONS.items()}


def portable_ranges(form: Form) -> list[tuple[float, float]]:
    """The part of each parameter's range that pyvinecopulib has too."""
    if form.family not in _NAMES:
        raise InputError(f"pyvinecopulib has no {form.family.__name__}, so a portable vine cannot use it")
    theirs = _FAMILIES[_NAMES[form.family]][1]
    return [
        (max(low, theirs[name][0]), min(high, theirs[name][1]))
        for name, (low, high) in zip(form.names, form.ranges, strict=True)
    ]


def to_document(copula: Copula) -> dict[str, Any]:
    base, axes = unreflected(copula)
    if isinstance(base, Vine):
        vine = base.flip(axes)
    elif copula.dim == 2 and type(base) in _NAMES:
        vine = Vine([(0, 1, (), copula)])
    else:
        kind = f"{type(base).__name__} copula" + f" of {copula.dim} dimensions" * (copula.dim > 2)
        raise InputError(f"pyvinecopulib has no {kind}; save it as .toml")
    order, by_variable = vine.order[::-1], chains(vine.edges, vine.order)
    trees = [
        [by_variable[variable][level]._led_by(variable) for variable in order[: vine.dim - 1 - level]]
        for level in range(vine.edges[-1].tree)
    ]
    places = [[order.index(edge.second) + 1 for edge in tree] for tree in trees]
    return {
        "loglik": None,
        "nobs_": 0,
        "pair copulas": {
            f"tree{level}": {f"pc{k}": _pair_keys(edge) for k, edge in enumerate(tree)}
            for level, tree in enumerate(trees)
        },
        "structure": {
            "array": {"d": vine.dim, "data": places, "t": len(trees)},
            "order": [k + 1 for k in order],
        },
        "threshold": 0.0,
        "var_types": ["c"] * vine.dim,
    }


def _pair_keys(edge: VineEdge) -> dict[str, Any]:
    base, axes = unreflected(edge.copula)
    place = f"the edge ({edge._led_by(min(edge.first, edge.second))._label()}) has {edge.copula!r}"
    if type(base) not in _NAMES:
        raise InputError(f"{place}, and pyvinecopulib has no {type(base).__name__}; save the vine as .toml")
    name = _NAMES[type(base)]
    ranges = _FAMILIES[name][1]
    values = [getattr(base._transposed() if len(axes) == 1 else base, key) for key in ranges]
    if isinstance(base, Independence | Gaussian | StudentT | Frank):  # it does not rotate these
        values[:1], axes = [-value if len(axes) == 1 else value for value in values[:1]], ()
    for value, (key, (low, high)) in zip(values, ranges.items(), strict=True):
        if not low <= value <= high:
            raise InputError(
                f"{place}, and pyvinecopulib's {name} takes {key} only from {low:g} to {high:g}; "
                "save the vine as .toml, or fit it with portable=True"
            )
    return {
        "fam": name,
        "ll": None,
        "nobs": 0,
        "npars": float(len(values)),
        "par": {"data": values or None, "shape": [len(values), int(bool(values))]},
        "rot": _ANGLES[axes],
        "vt": ["c", "c"],
    }


def from_document(document: Any) -> Copula:
    """A vine or, from the file of a single `Bicop`, a pair."""
    try:
        return _pair(document, "the copula") if "fam" in document else _vine(document)
    except KeyError as error:
        raise InputError(f"{error} is missing; expected a Vinecop as pyvinecopulib writes it") from None
    except (TypeError, IndexError, AttributeError):
        raise InputError("its layout is not that of a Vinecop as pyvinecopulib writes it") from None


def _vine(document: Any) -> Vine:
    structure = document["structure"]
    dim = checks.integer("the number of variables", len(structure["order"]), minimum=2, maximum=MAX_VINE_DIM)
    order = [checks.integer("an entry of order", k, minimum=1, maximum=dim) - 1 for k in structure["order"]]
    if discrete := [k for k, kind in enumerate(document.get("var_types") or ()) if kind != "c"]:
        warn(f"the variables {discrete}, counted from 0, are marked discrete; only the copula is read")
    if not (array := structure["array"]["data"]):
        return Vine((a, b, (), Independence()) for a, b in pairwise(order))
    partners = [
        [order[checks.integer("an entry of array", k, minimum=1, maximum=dim) - 1] for k in row]
        for row in array
    ]
    pairs, edges = document["pair copulas"] or {}, []
    for level, row in enumerate(partners):
        tree = pairs.get(f"tree{level}")
        for k, partner in enumerate(row):
            edge = VineEdge(
                order[k], partner, tuple(sorted(above[k] for above in partners[:level])), Independence()
            )
            place = f"tree{level}.pc{k}, the edge ({edge._label()}) counted from 0,"
            edges.append(edge._replace(copula=_pair(tree[f"pc{k}"], place)) if tree else edge)
    return Vine(edges)


def _pair(keys: Any, place: str) -> Copula:
    name, values = keys["fam"], keys["par"]["data"] or []
    if name not in _FAMILIES:
        raise InputError(f"{place} is {name}, which deplife lacks; it has {', '.join(_FAMILIES)}")
    family, ranges = _FAMILIES[name]
    if len(values) != len(ranges) or keys["rot"] not in _ROTATIONS:
        raise InputError(
            f"{place} has the parameters {values} and the rotation {keys['rot']}; expected {len(ranges)} "
            f"parameters for {name}, and 0, 90, 180 or 270"
        )
    try:
        # At theta = 0, the end of its range, its BB1 is Gumbel.
        copula: Copula = (
            Gumbel(values[1])
            if family is BB1 and values[0] == 0
            else family(**dict(zip(ranges, values, strict=True)))
        )
    except InputError as error:
        raise InputError(f"{place} is refused: {error}") from None
    axes = _ROTATIONS[keys["rot"]]
    return (copula._transposed() if len(axes) == 1 else copula).flip(axes)
