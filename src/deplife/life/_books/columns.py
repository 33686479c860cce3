"""The columns that a book may have, and the values that a basis may give for them."""

import datetime
from collections.abc import Mapping
from typing import Any

from deplife._base import checks
from deplife._base.errors import InputError, suggestion
from deplife._files.cells.columns import Column, key
from deplife._files.reading.toml import rate
from deplife.life._valuation import policies

NET_PREMIUM = -1e300
"""What the word "net" in the premium column is read as."""

PRODUCTS = {"annuity": policies.ANNUITY, "insurance": policies.INSURANCE, "endowment": policies.ENDOWMENT}
SEXES = {"male": 0, "female": 1}
STATUS_SPELLINGS = {
    "jointlife": "joint",
    "lastsurvivor": "last",
    "firstdeath": "first",
    "seconddeath": "second",
    "single": "x",
    "singlelife": "x",
}
TIMING_SPELLINGS = {"due": "advance", "inadvance": "advance", "inarrears": "arrears", "arrear": "arrears"}

_FREQUENCIES = {
    **dict.fromkeys(("annual", "annually", "yearly"), 1),
    **dict.fromkeys(("half-yearly", "semiannual", "semiannually"), 2),
    "quarterly": 4,
    "monthly": 12,
    "fortnightly": 26,
    "weekly": 52,
}


def _of_life(life: str, *words: str) -> tuple[str, ...]:
    """The usual headers for a fact about the first or the second life."""
    owners = {"x": ("x", "1", "life1", "member", "annuitant"), "y": ("y", "2", "life2", "spouse", "partner")}
    joined = [pair for word in words for owner in owners[life] for pair in (word + owner, owner + word)]
    return (*joined, *(words if life == "x" else ()))


def _optional(
    name: str, kind: Any = "number", *aliases: str, words: Mapping[str, float] | None = None
) -> Column:
    return Column(name, kind, aliases, required=False, words=words or {})


COLUMNS = {
    column.name: column
    for column in (
        _optional(
            "id", "text", "policy", "policy_id", "policy_number", "policy_no", "contract", "contract_id"
        ),
        *(_optional(f"age_{life}", "number", *_of_life(life, "age", "issueage")) for life in "xy"),
        *(_optional(f"sex_{life}", "sex", *_of_life(life, "sex", "gender")) for life in "xy"),
        *(
            _optional(f"birth_{life}", "date", *_of_life(life, "birth", "dob", "birthdate", "dateofbirth"))
            for life in "xy"
        ),
        *(
            _optional(f"death_{life}", "date", *_of_life(life, "death", "dod", "deathdate", "dateofdeath"))
            for life in "xy"
        ),
        _optional("issue_date", "date", "issue", "issued", "date_of_issue", "start_date", "inception_date"),
        _optional("valuation_date", "date"),
        _optional(
            "amount", "number", "annual_amount", "annuity", "pension", "benefit", "sum_assured", "sum_insured"
        ),
        _optional("product", "label"),
        _optional("status", "label"),
        *(_optional(share) for share in policies.SHARES),
        _optional("term", words={"life": float("inf"), "whole life": float("inf")}),
        _optional("deferral", "number", "deferment", "deferral_period", "deferred_period"),
        _optional("guarantee", "number", "guarantee_period", "guaranteed_period", "certain_period"),
        _optional(
            "frequency", "number", "freq", "payment_frequency", "payments_per_year", words=_FREQUENCIES
        ),
        _optional("timing", "label", "payment_timing"),
        _optional("escalation", "rate", "escalation_rate", "indexation"),
        _optional("interest", "rate", "interest_rate", "discount_rate"),
        _optional("duration"),
        _optional("x_died"),
        _optional("y_died"),
        _optional("premium", words={"net": NET_PREMIUM}),
        _optional("premium_term"),
        _optional("premium_frequency", words=_FREQUENCIES),
    )
}

_LABELS: dict[str, Mapping[str, object]] = {
    "product": PRODUCTS,
    "status": policies.ANNUITY_STATUSES | policies.INSURANCE_STATUSES,
    "timing": policies.ANNUITY_TIMINGS | policies.INSURANCE_TIMINGS,
}
_SPELLINGS = {
    name: {key(word): word for word in words}
    | {"status": STATUS_SPELLINGS, "timing": TIMING_SPELLINGS}.get(name, {})
    for name, words in _LABELS.items()
}


def standard_word(column: str, text: str) -> str:
    """A product, status or timing in deplife's own spelling, or as it is if it is none."""
    return _SPELLINGS[column].get(key(text), text)


def checked_defaults(policy: Mapping[str, object]) -> dict[str, object]:
    """The [policy] of a basis, with each value in the form that its column has."""
    if not isinstance(policy, Mapping):
        raise InputError(f"policy is {policy!r}; expected a dict from columns to values")
    defaults: dict[str, object] = {}
    for name, value in policy.items():
        if name not in COLUMNS or name == "id":
            raise InputError(f"unknown key policy.{name}; {suggestion(name, list(COLUMNS)[1:])}")
        if name == "status" and isinstance(value, list | tuple) and len(value) == 3:
            defaults |= {
                share: checks.number("policy.status", part, minimum=0)
                for share, part in zip(policies.SHARES, value, strict=True)
            }
        else:
            defaults[name] = _checked_default(COLUMNS[name], f"policy.{name}", value)
    return defaults


def _checked_default(column: Column, place: str, value: object) -> object:
    if column.kind == "rate":
        return rate(place, value)
    if column.kind == "label":
        return checks.choice(place, standard_word(column.name, str(value)), _LABELS[column.name])
    if column.kind == "sex":
        return checks.choice(place, {"m": "male", "f": "female"}.get(key(str(value)), key(str(value))), SEXES)
    if column.kind == "date":
        return checked_date(place, value)
    if isinstance(value, str) and column.words:
        return checks.choice(place, value.lower(), column.words)
    if column.name.endswith("frequency"):
        return checks.integer(place, value, minimum=1, maximum=policies.MAX_FREQUENCY)
    checks.number(place, value, minimum=None if column.name == "amount" else 0)
    return value if isinstance(value, int) else checks.number(place, value)


def checked_date(place: str, value: object) -> datetime.date:
    if isinstance(value, datetime.datetime):
        return value.date()
    try:
        return value if isinstance(value, datetime.date) else datetime.date.fromisoformat(str(value))
    except ValueError:
        raise InputError(f"{place} is {value!r}; expected a date such as 2024-12-31") from None
