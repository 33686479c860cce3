"""Scenarios as users write them: a basis, or keys that replace the base's."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from deplife._base import checks
from deplife._base.errors import InputError, suggestion
from deplife._base.interest import YieldCurve
from deplife._base.quantities import query
from deplife._files.reading.toml import load_toml, rate
from deplife._saved import saved
from deplife.copulas import names
from deplife.life._books.basis import Basis
from deplife.life._books.basis_file import BASIS_KEYS, basis_from, read_basis, read_growth
from deplife.life._books.basis_text import basis_keys
from deplife.life._books.columns import RIVALS
from deplife.life._books.mortality_sets import LINKS

BASE = "base"
MAX_SCENARIOS = 10_000

_OWN_KEYS = ("interest_shift", "mortality_factor")
_REPLACED_WHOLE = ("interest", "table", "improvement", "tau_by_age_gap")
_ENOUGH = ({"file"}, {"maturities", "rates"}, {"first_age", "qx"}, {"first_age", "rates"}, {"gaps", "taus"})
_STRENGTHS = ("theta", "tau", "tau_by_age_gap", "corr")


@saved
class Scenario(NamedTuple):
    """`basis` is None where only the interest differs from the base's, so that no policy is valued again."""

    basis: Basis | None
    interest: float | YieldCurve
    interest_shift: float
    mortality_factor: float
    in_words: str


def scenarios_of(given: Any, base: Basis) -> dict[str, Scenario]:
    """From a dict of scenarios by name, or a TOML file with a table for each."""
    folder, where = Path.cwd(), ""
    if isinstance(given, str | os.PathLike):
        folder, where, given = Path(given).absolute().parent, f"{given}: ", load_toml(given)
    if not isinstance(given, Mapping) or not 0 < len(given) <= MAX_SCENARIOS:
        raise InputError(f"{where}expected from 1 to {MAX_SCENARIOS:,} scenarios, each under its name")
    found: dict[str, Scenario] = {}
    for name, scenario in given.items():
        if str(name) in (BASE, *found):
            raise InputError(f"{where}a scenario cannot be called {name!r}, as that name is taken")
        try:
            found[str(name)] = _scenario(scenario, base, folder)
        except InputError as error:
            raise InputError(f"{where}scenario {name!r}: {error}") from None
    return found


def _scenario(given: Any, base: Basis, folder: Path) -> Scenario:
    if isinstance(given, os.PathLike) or (isinstance(given, str) and given.lower().endswith(".toml")):
        own = read_basis(folder / given)
        return _of_basis(own, base, f"the basis in {given}{_own_date(own, base)}")
    if isinstance(given, Basis):
        return _of_basis(given, base, f"another basis{_own_date(given, base)}")
    if not isinstance(given, Mapping):
        raise InputError(
            f"it is {given!r}; expected a basis, or a table of keys such as interest_shift = 0.01"
        )
    known = [*_OWN_KEYS, *(key for key in BASIS_KEYS if key != "read")]
    for key in given:
        if key not in known:
            raise InputError(f"unknown key {key}; {suggestion(key, known)}")
    shift = rate("interest_shift", given.get("interest_shift", 0))
    factor = checks.number("mortality_factor", given.get("mortality_factor", 1), minimum=0.01, maximum=20)
    changes = _located({key: value for key, value in given.items() if key not in _OWN_KEYS}, folder)
    scenario = Scenario(None, base.interest, 0.0, 1.0, ", ".join(_in_words(given)) or "as the base")
    if changes.keys() == {"interest"} and not _is_part(changes["interest"]):
        scenario = scenario._replace(interest=read_growth("interest", changes["interest"]))
    elif changes:
        path, keys = base._file or (folder / "basis", _without_gaps(basis_keys(base)))
        if Path(path).is_relative_to(Path.cwd()):  # so that a report lists each table under one name
            path = Path(path).relative_to(Path.cwd())
        scenario = _of_basis(
            basis_from(_replaced(keys, changes, ()), path, (base, keys)), base, scenario.in_words
        )
    if changes and scenario.basis is not None:
        _refuse_unused_names(scenario.basis, base)
    basis = scenario.basis or (None if factor == 1 else base._with(interest=scenario.interest))
    return scenario._replace(
        basis=basis,
        interest_shift=checks.number("interest_shift", shift, above=-0.5, below=0.5),
        mortality_factor=factor,
    )


def _own_date(basis: Basis, base: Basis) -> str:
    return f", valued at its own date, {basis._today}" if basis._today not in (None, base._today) else ""


def _of_basis(basis: Basis, base: Basis, in_words: str) -> Scenario:
    only_interest = basis._with(interest=base.interest, options=base.options) == base
    return Scenario(None if only_interest else basis, basis.interest, 0.0, 1.0, in_words)


def _refuse_unused_names(basis: Basis, base: Basis) -> None:
    """The book cannot use a name that the base lacks, so a new one that nothing points to is misspelt."""
    used = {*basis.policy.values(), *(name for entry in basis._set_laws() for name in entry.links.values())}
    for part in ("indices", "lapses", "mortality"):
        known = getattr(base, part)
        for name in getattr(basis, part).keys() - known.keys() - used if known else ():
            raise InputError(f"unknown key {part}.{name}; {suggestion(name, known)}")


def _replaced(keys: Mapping[str, Any], changes: Mapping[str, Any], at: tuple[str, ...]) -> dict[str, Any]:
    """`keys` with `changes` on top, and without the keys that those leave no place for."""
    merged = {key: value for key, value in keys.items() if not _is_displaced(key, keys, changes, at)}
    if isinstance(table := merged.get("table"), Mapping) and "file" in table:  # its keys may stand beside it
        merged["table"] = {key: value for key, value in table.items() if key not in changes}
    for key, value in changes.items():
        inner: Any = merged.get(
            key, keys.get("unisex") if at[:1] == ("mortality",) and key in ("male", "female") else None
        )
        whole = (key in _REPLACED_WHOLE or at == ("indices",)) and not _is_part(value)
        if isinstance(inner, str) and isinstance(value, Mapping) and Path(inner).suffix[1:].isalpha():
            inner = {"file": inner}
        nested = isinstance(value, Mapping) and isinstance(inner, Mapping) and not whole
        merged[key] = _replaced(inner, value, (*at, key)) if nested else value
    if at[:1] == ("mortality",) and "unisex" in keys and changes.keys() & {"male", "female"}:
        merged = dict.fromkeys(("male", "female"), merged.pop("unisex")) | merged
    return merged


def _is_part(value: Any) -> bool:
    """Whether these keys only amend a curve, a table or a scale, as they are not enough to make one."""
    return isinstance(value, Mapping) and not any(own <= value.keys() for own in _ENOUGH)


def _is_displaced(key: str, keys: Mapping[str, Any], changes: Mapping[str, Any], at: tuple[str, ...]) -> bool:
    def changed(*among: str) -> bool:
        return any(name in changes and changes[name] != keys.get(name) for name in among)

    if at == ("dependence",):
        was_markov = keys.get("model") == "markov"
        if (changes.get("model") == "markov") != was_markov and changes.keys() & {"model", "family"}:
            return key != "shock_rate"
        if changed("family") and key not in ("anchor", "shock_rate"):
            return key not in ("tau", "tau_by_age_gap") or _sets_its_strength(changes)
        return key in _STRENGTHS and bool(changes.keys() & set(_STRENGTHS))
    if at == ("policy",):
        rivals = (*RIVALS, (("status",), ("spouse_share", "both", "x_only", "y_only")))
        return any(
            key in way and changes.keys() & set(other)
            for ways in rivals
            for way in ways
            for other in ways
            if other != way
        )
    if at[:1] == ("mortality",) and ("law" in keys or "table" in keys):
        other_kind = changed("law") or ("table" in changes and "law" in keys)
        return other_kind and key not in (*LINKS, "multiplier", "age_shift")
    return at[:1] == ("mortality",) and "unisex" in changes and key in ("male", "female")


def _sets_its_strength(changes: Mapping[str, Any]) -> bool:
    """Whether a new family has no use for the base's tau: it has parameters given, or has none."""
    given = changes.keys() - {"family", "anchor", "shock_rate", "survival", "flip", "df"}
    return bool(given) or not names.parse(changes["family"]).family._parameters


def _located(value: Any, folder: Path, at: tuple[str, ...] = ()) -> Any:
    """The keys with each file's whole path, as they are relative to the scenarios and not to the basis."""
    if isinstance(value, YieldCurve):
        query("interest", value._doubt if at == ("interest",) else None)
        return {"maturities": list(value.maturities), "rates": list(value.rates)}
    if isinstance(value, Mapping):
        return {str(key): _located(inner, folder, (*at, str(key))) for key, inner in value.items()}
    names_file = at[-1] in (*_REPLACED_WHOLE, "file") or (at[0] == "indices" and len(at) == 2)
    if names_file and isinstance(value, str | os.PathLike) and Path(value).suffix[1:].isalpha():
        return str(folder / Path(os.fspath(value).replace("\\", "/")).expanduser())
    return value.tolist() if hasattr(value, "tolist") else value


def _without_gaps(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _without_gaps(inner) for key, inner in value.items() if inner is not None}
    return value.tolist() if hasattr(value, "tolist") else value


def _in_words(keys: Mapping[str, Any], at: str = "") -> list[str]:
    words = []
    for key, value in keys.items():
        if isinstance(value, YieldCurve) or (isinstance(value, Mapping) and "maturities" in value):
            words.append(f"{at}{key} = a curve")
        elif isinstance(value, Mapping):
            words += _in_words(value, f"{at}{key}.")
        else:
            words.append(f"{at}{key} = {value}"[:80])
    return words
