"""Copulas in files: any as TOML, and vines and pairs as pyvinecopulib's JSON."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from deplife._base.errors import InputError
from deplife._files.inputs import PathLike
from deplife.copulas._families import names as families
from deplife.copulas._families.copula import Copula, not_a_copula
from deplife.copulas._vines import exchange
from deplife.copulas._vines.vine import Vine
from deplife.distributions import prefixed


def write_copula(copula: Copula, path: PathLike, *, names: Iterable[str] | None = None) -> None:
    """Save any copula as TOML, which reads back equal. A `.json` path gets pyvinecopulib's `Vinecop` format.

    `names` record what the coordinates stand for. Once read, it is matched by them to risks of those names.

    >>> copulas.write_copula(copulas.Gumbel(2).survival(), "gumbel.toml")
    >>> from pathlib import Path
    >>> print(Path("gumbel.toml").read_text())
    format = 1
    family = "gumbel"
    theta = 2.0
    survival = true
    """
    from deplife._files.reading.toml import FORMAT, MAX_BYTES, toml_text
    from deplife._files.writing.atomic import write_text

    if not isinstance(copula, Copula):
        raise not_a_copula("copula", copula, "a copula")
    if names is None:
        names = copula._columns or (copula.labels if _is_json(path) else None)  # that format has no labels
    named = {} if names is None else {"names": _checked_names(names, copula)}
    if _is_json(path):
        text = json.dumps(named | exchange.to_document(copula)) + "\n"
    else:
        text = toml_text({"format": FORMAT, **named, **families.describe(copula)})
    if len(text) > MAX_BYTES:
        raise InputError(
            f"the copula needs {len(text) >> 20} MB as text; a file holds at most {MAX_BYTES >> 20}"
        )
    write_text(path, text)


def read_copula(path: PathLike) -> Copula:
    """The copula in a TOML file, or in a `.json` file of pyvinecopulib's.

    If the file's `names` are those of a model's risks, each coordinate goes to the risk of its name.

    >>> copulas.write_copula(copulas.BB1(0.5, 1.5), "pair.toml")
    >>> copulas.read_copula("pair.toml")
    BB1(theta=0.5, delta=1.5)
    """
    from deplife._files.reading.toml import load_toml

    content = _load_json(path) if _is_json(path) else load_toml(path)
    with prefixed(f"{path}: "):
        copula = exchange.from_document(content) if _is_json(path) else _from_keys(content)
        names = _checked_names(content["names"], copula) if "names" in content else []
    return copula._saved_as(str(path), names)


def _from_keys(keys: dict[str, Any]) -> Copula:
    if "file" in keys:
        raise InputError("it names another file; expected the copula itself")
    return families.build(keys, None, others=["names"])


def _checked_names(names: object, copula: Copula) -> list[str]:
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else []
    if len(listed) != copula.dim or not all(isinstance(name, str) for name in listed):
        raise InputError(f"names is {names!r:.200}; expected a list of {copula.dim} names")
    if copula.labels not in (None, tuple(listed)):
        raise InputError(
            f"names is {listed!r:.200}, but the copula has its own labels, {copula.labels!r:.200}"
        )
    return [str(name) for name in listed]


def _is_json(path: PathLike) -> bool:
    try:
        return Path(path).suffix.lower() == ".json"
    except TypeError:
        raise InputError(f"path is {path!r}; expected the name of a file") from None


def _load_json(path: PathLike) -> Any:
    from deplife._files.grids.encoding import decode
    from deplife._files.inputs import read_bytes
    from deplife._files.reading.toml import MAX_BYTES

    source, data = read_bytes(path, limit=MAX_BYTES, what="a JSON file")
    text = decode(data, source.name, remedy="save it again as UTF-8")
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None


def _vine_keys(vine: Vine) -> dict[str, Any]:
    return {
        "edges": [
            {"first": a, "second": b, "given": given, **families.describe(c)} for a, b, given, c in vine.edges
        ]
    }


def _vine_from(keys: dict[str, Any]) -> Vine:
    own = ("first", "second", "given")
    edges = []
    for place, table in families.tables(keys, "edges"):
        with prefixed(f"{place}: "):
            if missing := [key for key in own[:2] if key not in table]:
                raise InputError(f"{missing[0]} is missing")
            edges.append(
                (
                    table["first"],
                    table["second"],
                    table.get("given", ()),
                    families.build(table, 2, others=own),
                )
            )
    return Vine(edges)


families.register_composite(Vine, ("edges",), _vine_keys, _vine_from, "rvine", "regularvine", "vinecopula")
families.READERS.append(read_copula)
