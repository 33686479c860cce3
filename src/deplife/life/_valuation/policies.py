"""Policies as the columns that C++ reads, and the rules that they must meet.

A column is an array with one entry for each policy, or a single entry for all. The same rules serve
function arguments, where the first fault raises, and books, where faults are gathered by row.
"""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError, suggestion
from deplife._base.interest import RATE
from deplife._base.quantities import GROWTH, SHARE

Policies: TypeAlias = dict[str, NDArray[Any]]
Require: TypeAlias = Callable[[str, Any, str], None]
"""Called with a column's name, where it is valid, and what was expected."""
Status: TypeAlias = str | ArrayLike | tuple[ArrayLike, ArrayLike, ArrayLike]

MAX_AGE = 150
MAX_TERM = 200
MAX_FREQUENCY = 366
SAME_DAY = 1e-9

ANNUITY, INSURANCE, ENDOWMENT, X_DIES_FIRST, Y_DIES_FIRST = range(5)
ADVANCE, ARREARS, CONTINUOUS = range(3)

SHARES = ("both", "x_only", "y_only")
ANNUITY_STATUSES = {
    "joint": (1, 0, 0),
    "last": (1, 1, 1),
    "reversionary": (0, 0, 1),
    "x": (1, 1, 0),
    "y": (1, 0, 1),
}
# The states in which the cover is in force, and the product.
INSURANCE_STATUSES = {
    "first": (1, 0, 0, INSURANCE),
    "second": (1, 1, 1, INSURANCE),
    "x_first": (1, 0, 0, X_DIES_FIRST),
    "y_first": (1, 0, 0, Y_DIES_FIRST),
    "x": (1, 1, 0, INSURANCE),
    "y": (1, 0, 1, INSURANCE),
    "joint": (1, 0, 0, INSURANCE),
    "last": (1, 1, 1, INSURANCE),
}
ANNUITY_TIMINGS = {"advance": ADVANCE, "arrears": ARREARS, "continuous": CONTINUOUS}
INSURANCE_TIMINGS = {"end_of_year": ARREARS, "at_death": CONTINUOUS}


def lives(
    x: ArrayLike,
    y: ArrayLike | None,
    duration: ArrayLike = 0,
    x_died: ArrayLike | None = None,
    y_died: ArrayLike | None = None,
) -> Policies:
    """The checked columns of a couple, or of one life where `y` is None."""
    today = checks.floats("duration", duration)
    policies: Policies = {
        "law_x": np.array(0, np.int16),
        "law_y": np.array(-1 if y is None else 1, np.int16),
        "x": checks.floats("x", x),
        "y": checks.floats("y", np.nan if y is None else y),
        "duration": today,
        "valued_at": today,
        "x_died": optional("x_died", x_died),
        "y_died": optional("y_died", y_died),
    }
    shape_of(policies)
    check_lives(policies, raising(policies, {"x": "age"} if y is None else {}))
    return policies


def annuity(
    people: Policies,
    rates: Floats,
    *,
    status: Status,
    term: ArrayLike | None,
    deferral: ArrayLike,
    guarantee: ArrayLike,
    frequency: ArrayLike,
    timing: str | ArrayLike,
    escalation: ArrayLike,
    names: Mapping[str, str] | None = None,
) -> Policies:
    """The checked columns of annuities on these lives."""
    numbers = {"deferral": deferral, "guarantee": guarantee, "frequency": frequency, "escalation": escalation}
    shown = names or {}
    policies = _checked(
        people
        | {name: checks.floats(shown.get(name, name), value) for name, value in numbers.items()}
        | dict(zip(SHARES, _shares(status), strict=True))
        | {
            "product": np.array(ANNUITY, np.int8),
            "timing": _looked_up("timing", timing, ANNUITY_TIMINGS).astype(np.int8),
            "term": whole_life(optional(shown.get("term", "term"), term)),
            "interest": rates,
        },
        shown,
    )
    GROWTH.check("escalation", policies["escalation"])
    if policies["both"].max(initial=0) <= 1:  # otherwise the shares are amounts
        for share in SHARES[1:]:
            SHARE.check("status", policies[share])
    return policies


def insurance(
    people: Policies,
    rates: Floats,
    *,
    status: str | ArrayLike,
    term: ArrayLike | None,
    deferral: ArrayLike,
    endowment: ArrayLike,
    timing: str | ArrayLike,
) -> Policies:
    """The checked columns of insurances on these lives."""
    *shares, product = np.moveaxis(_looked_up("status", status, INSURANCE_STATUSES), -1, 0)
    endows = checks.floats("endowment", endowment)
    checks.require("endowment", endows, (endows == 0) | (endows == 1), "True or False")
    shape_of({"status": product, "endowment": endows})
    checks.require(
        "endowment",
        endows == 1,
        (endows == 0) | (product == INSURANCE),
        "False where the order of deaths counts",
    )
    return _checked(
        people
        | dict(zip(SHARES, map(np.asarray, shares), strict=True))
        | {
            "product": np.where(endows == 1, ENDOWMENT, product).astype(np.int8),
            "timing": _looked_up("timing", timing, INSURANCE_TIMINGS).astype(np.int8),
            "term": whole_life(optional("term", term)),
            "deferral": checks.floats("deferral", deferral),
            "guarantee": np.array(0.0),
            "frequency": np.array(1.0),
            "escalation": np.array(0.0),
            "interest": rates,
        },
        {},
    )


def check_lives(policies: Policies, require: Require) -> None:
    single = policies["law_y"] < 0
    duration = policies["duration"]
    age = f"an age from 0 to {MAX_AGE}"
    require("x", _within(policies["x"], 0, MAX_AGE), age)
    require("y", _within(policies["y"], 0, MAX_AGE) | single, age)
    require("duration", _within(duration, 0, MAX_AGE), f"from 0 to {MAX_AGE} years since issue")
    for name in ("x_died", "y_died"):
        died = policies[name]
        if not np.isnan(died).all():
            in_time = np.isnan(died) | ((died >= 0) & (died <= duration + SAME_DAY))
            require(name, in_time, "a death between issue and the valuation, so from 0 to `duration` years")
    require("y_died", np.isnan(policies["y_died"]) | ~single, "nothing, as there is no second life")


def check_contracts(policies: Policies, require: Require, *, early: bool = False) -> None:
    """With `early`, an annuity may have commenced before its issue."""
    term, guarantee, both = policies["term"], policies["guarantee"], policies["both"]
    years = f"from 0 to {MAX_TERM} years"
    for name in SHARES:
        require(name, (policies[name] >= 0) & (policies[name] < np.inf), "a share of at least 0")
    require("term", _within(term, 0, MAX_TERM) | (term == np.inf), f"{years}, or none for whole life")
    require("term", (term < np.inf) | (policies["product"] != ENDOWMENT), "a term, as this is an endowment")
    earliest = np.where(policies["product"] == ANNUITY, -MAX_AGE, 0) if early else 0
    require("deferral", (policies["deferral"] >= earliest) & (policies["deferral"] <= MAX_TERM), years)
    require("guarantee", _within(guarantee, 0, MAX_TERM), years)
    require("guarantee", ~(guarantee > term + SAME_DAY), "at most the term")
    require(
        "guarantee",
        (guarantee == 0) | (both != 0),
        "0: a guarantee is paid at the rate for both alive, and this annuity pays nothing then",
    )
    check_frequency("frequency", policies["frequency"], require)
    require("escalation", np.abs(policies["escalation"]) < 1, RATE)
    require("interest", ~(np.abs(policies["interest"]) >= 1), RATE)


def check_frequency(name: str, frequency: Floats, require: Require) -> None:
    whole = _within(frequency, 1, MAX_FREQUENCY) & (frequency == np.floor(frequency))
    require(name, whole, f"a whole number of payments a year, from 1 to {MAX_FREQUENCY}")


def check_premiums(policies: Policies, require: Require) -> None:
    term = policies["premium_term"]
    require("premium_term", np.isnan(term) | _within(term, 0, MAX_TERM), f"from 0 to {MAX_TERM} years")
    require(
        "premium_term",
        ~(term > policies["deferral"] + policies["term"] + SAME_DAY),
        "at most the policy's term",
    )
    check_frequency("premium_frequency", policies["premium_frequency"], require)


def raising(columns: Mapping[str, NDArray[Any]], names: Mapping[str, str]) -> Require:
    def require(name: str, valid: Any, expected: str) -> None:
        checks.require(names.get(name, name), columns[name], valid, expected)

    return require


def optional(name: str, value: ArrayLike | None) -> Floats:
    """None as NaN. Inside an array NaN may stand for None, as it does in a table's column."""
    if value is None:
        return np.array(np.nan)
    values = checks.floats(name, value)
    checks.require(name, values, values.ndim > 0 or not np.isnan(values), "a number of years, or None")
    return values


def whole_life(term: Floats) -> Floats:
    return np.where(np.isnan(term), np.inf, term)


def shape_of(policies: Mapping[str, NDArray[Any]]) -> tuple[int, ...]:
    shapes = {name: column.shape for name, column in policies.items() if column.ndim and name != "valued_at"}
    try:
        return np.broadcast_shapes(*set(shapes.values()), policies.get("valued_at", np.array(0)).shape)
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(f"the arguments' shapes do not broadcast: {listed}") from None


def select(policies: Policies, rows: NDArray[Any]) -> Policies:
    """Some of the policies, from columns of one dimension or none."""
    return {name: column[rows] if column.ndim else column for name, column in policies.items()}


def _checked(policies: Policies, names: Mapping[str, str]) -> Policies:
    shape_of(policies)
    check_contracts(
        policies, raising(policies, {share: f"status's {share} share" for share in SHARES} | dict(names))
    )
    return policies


def _within(values: Floats, low: float, high: float) -> Any:
    return (values >= low) & (values <= high)


def _looked_up(name: str, words: str | ArrayLike, meanings: Mapping[str, Any]) -> Floats:
    if isinstance(words, str):
        return np.array(meanings[checks.choice(name, words, meanings)], dtype=np.float64)
    try:
        given = np.asarray(words).astype(str)
    except ValueError:
        raise InputError(f"{name} has entries of different lengths; expected one for each policy") from None
    codes = np.full(given.shape, -1)
    for code, word in enumerate(meanings):
        codes[given == word] = code
    if (codes < 0).any():
        hint = suggestion(given[codes < 0][0], meanings).removeprefix("expected ")
        checks.require(
            name, given, codes >= 0, hint if hint.startswith("one of") else f"a known word; {hint}"
        )
    return np.asarray(np.array(list(meanings.values()), dtype=np.float64)[codes])


def _is_three_shares(status: Sequence[Any]) -> bool:
    """A list of three arrays is not: it holds three policies' shares."""
    if len(status) != 3 or isinstance(status[0], str):
        return False
    return isinstance(status, tuple) or any(isinstance(share, Real) for share in status)


def _shares(status: Status) -> list[Floats]:
    if isinstance(status, tuple | list) and _is_three_shares(status):
        return [checks.floats("status", share) for share in status]
    try:
        shares = checks.floats("status", status)  # type: ignore[arg-type]
    except InputError:
        shares = _looked_up("status", status, ANNUITY_STATUSES)  # type: ignore[arg-type]
    if shares.shape[-1:] != (3,):
        raise InputError(
            f"status is {status!r}; {suggestion('', ANNUITY_STATUSES)}, "
            "or three shares (both, only x, only y)"
        )
    return [shares[..., k] for k in range(3)]
