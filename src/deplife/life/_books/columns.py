"""The columns that a book may have, and the values that a basis may give for them."""

import datetime
import re
from collections.abc import Iterable, Mapping
from typing import Any

from deplife._base import checks
from deplife._base.errors import InputError, suggestion
from deplife._base.quantities import (
    AGE,
    DURATION,
    GROWTH,
    GUARANTEE,
    INCOME,
    INTEREST,
    MULTIPLIER,
    RATIO,
    SHARE,
    TERM,
    TIME,
    Quantity,
)
from deplife._files.cells.columns import Column, key
from deplife._files.reading.toml import rate
from deplife.life._valuation import policies

NET_PREMIUM = -1e300
"""What the word "net" in the premium column is read as."""
MAX_AMOUNT = 1e18

PRODUCTS = {"annuity": policies.ANNUITY, "insurance": policies.INSURANCE, "endowment": policies.ENDOWMENT}
SEXES = {"male": 0, "female": 1}
OPPOSITE = "opposite"
"""As a basis's sex_y, the sex that x is not."""
STATUS_SPELLINGS = {
    "jointlife": "joint",
    "lastsurvivor": "last",
    "firstdeath": "first",
    "seconddeath": "second",
    "single": "x",
    "singlelife": "x",
}
TIMING_SPELLINGS = {"due": "advance", "inadvance": "advance", "inarrears": "arrears", "arrear": "arrears"}
AGES_AT = ("issue", "today")
GUARANTEES_ON = ("any", "x")
AMOUNTS = ("amount", "current_amount")
FRACTIONS = (*policies.SHARES, "spouse_share", "deferment_share", "proportion_married", "expense_of_benefit")
RIVALS = (
    (("amount",), ("current_amount",)),
    (("escalation",), ("index",)),
    (("spouse_share",), policies.SHARES),
    (("deferral",), ("retirement_age",), ("commencement_date",)),
    (("next_increase",), ("increase_date",)),
)
"""Ways of saying one thing, of which a basis may use one."""

_SHARE_WORDS = {"1/2": 1 / 2, "2/3": 2 / 3, "1/3": 1 / 3, "3/4": 3 / 4}
_INCREASES = ("cpi", "rpi", "lpi", "cpih", "hicp", "fixed")
_OF_INCREASES = ("increase", "increases", "escalation", "indexation")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_LEAP_YEAR = 2000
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


def _optional(name: str, kind: Any, aliases: Iterable[str] = (), **more: Any) -> Column:
    return Column(name, kind, tuple(aliases), required=False, **more)


def _number(name: str, quantity: Quantity | None, aliases: Iterable[str] = (), **more: Any) -> Column:
    return _optional(name, "number", aliases, quantity=quantity, **more)


def _share(name: str) -> Column:
    return _number(name, SHARE)


COLUMNS = {
    column.name: column
    for column in (
        _optional(
            "id", "text", ("policy", "policy_id", "policy_number", "policy_no", "contract", "contract_id")
        ),
        *(_number(f"age_{life}", AGE, _of_life(life, "age", "issueage")) for life in "xy"),
        *(_optional(f"sex_{life}", "sex", _of_life(life, "sex", "gender")) for life in "xy"),
        *(
            _optional(f"birth_{life}", "date", _of_life(life, "birth", "dob", "birthdate", "dateofbirth"))
            for life in "xy"
        ),
        *(
            _optional(f"death_{life}", "date", _of_life(life, "death", "dod", "deathdate", "dateofdeath"))
            for life in "xy"
        ),
        _optional("issue_date", "date", ("issue", "issued", "date_of_issue", "start_date", "inception_date")),
        _optional("valuation_date", "date"),
        _number(
            "amount", INCOME, ("annual_amount", "annuity", "pension", "benefit", "sum_assured", "sum_insured")
        ),
        _optional(
            "product", "label", choices=(*PRODUCTS, "term", "term assurance", "term life", "whole life")
        ),
        _optional("status", "label", choices=("joint", "last", "reversionary", *STATUS_SPELLINGS)),
        *map(_share, policies.SHARES),
        _number("term", TERM, ("policy_term",), words={"life": float("inf"), "whole life": float("inf")}),
        _number("deferral", DURATION, ("deferment", "deferral_period", "deferred_period")),
        _number("guarantee", GUARANTEE, ("guarantee_period", "guaranteed_period", "certain_period")),
        _number("frequency", None, ("freq", "payment_frequency", "payments_per_year"), words=_FREQUENCIES),
        _optional(
            "timing", "label", ("payment_timing",), choices=(*policies.ANNUITY_TIMINGS, *TIMING_SPELLINGS)
        ),
        _optional(
            "escalation",
            "rate",
            ("escalation_rate", "indexation"),
            quantity=GROWTH,
            choices=_INCREASES,
            hints=_OF_INCREASES,
        ),
        _optional("interest", "rate", ("interest_rate", "discount_rate"), quantity=INTEREST),
        _number("duration", DURATION),
        _number("x_died", TIME, hints=("deceased", "dead")),
        _number("y_died", TIME),
        _number("premium", INCOME, words={"net": NET_PREMIUM}),
        _number("premium_term", TERM),
        _number("premium_frequency", None, words=_FREQUENCIES),
        _optional("ages_at", "label"),
        _number("current_amount", INCOME),
        _optional("revaluation", "rate", quantity=GROWTH),
        _number("retirement_age", AGE),
        _optional("commencement_date", "date"),
        _number("next_increase", TIME),
        _optional("increase_date", "date"),
        _optional("index", "label", choices=_INCREASES, hints=_OF_INCREASES),
        *(
            _optional(name, "rate", quantity=GROWTH, words={"none": float("nan")})
            for name in ("cap", "floor")
        ),
        _share("spouse_share"),
        _number("proportion_married", Quantity("a proportion", ("ratio",), 0, 1, "percent")),
        _share("deferment_share"),
        _optional("guarantee_on", "label"),
        _optional("overlap", "flag"),
        _number("count", None, ("policy_count", "number_of_policies", "no_of_policies")),
        *(_optional(f"mortality_{life}", "label") for life in "xy"),
        *(_number(f"multiplier_{life}", MULTIPLIER) for life in "xy"),
        *(_number(f"age_shift_{life}", TIME) for life in "xy"),
        _number("expense", INCOME),
        _optional("expense_inflation", "rate", quantity=GROWTH),
        _optional(
            "expense_of_benefit", "rate", quantity=Quantity("an expense", ("ratio",), 0, 0.2, "percent")
        ),
        _optional("lapses", "label"),
    )
}
MEMBERSHIP = _optional("membership", "label")
"""Read only under a header that the user names."""
FURTHER_ALIASES = {
    "id": tuple(
        f"{who}_{word}"
        for who in ("member", "membership")
        for word in ("id", "no", "number", "ref", "reference")
    ),
    "amount": ("face_amount", "death_benefit"),
    "age_x": ("current_age", "attained_age", "age_today", "age_at_valuation", "age_at_entry", "entry_age"),
    "current_amount": ("current_pension", "current_annual_pension", "pension_in_payment"),
    "revaluation": ("revaluation_rate",),
    "retirement_age": ("normal_retirement_age", "nra"),
    "commencement_date": ("retirement_date", "date_of_retirement", "pension_start_date"),
    "spouse_share": ("spouse_fraction", "spouse_percentage", "spouse_proportion"),
}

_LABELS: dict[str, Mapping[str, object]] = {
    "product": PRODUCTS,
    "status": policies.ANNUITY_STATUSES | policies.INSURANCE_STATUSES,
    "timing": policies.ANNUITY_TIMINGS | policies.INSURANCE_TIMINGS,
    "ages_at": dict.fromkeys(AGES_AT),
    "guarantee_on": dict.fromkeys(GUARANTEES_ON),
}
_OTHER_SPELLINGS = {
    "status": STATUS_SPELLINGS,
    "timing": TIMING_SPELLINGS,
    "ages_at": {"entry": "issue", "valuation": "today", "now": "today"},
    "guarantee_on": {"member": "x", "anyone": "any"},
}
_SPELLINGS = {
    name: {key(word): word for word in words} | _OTHER_SPELLINGS.get(name, {})
    for name, words in _LABELS.items()
}


def standard_word(column: str, text: str) -> str:
    """A product, status or timing in deplife's own spelling, or as it is if it is none."""
    return _SPELLINGS[column].get(key(text), text)


def is_status(text: str) -> bool:
    return key(text) in _SPELLINGS["status"]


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
    for ways in RIVALS:
        used = [next(name for name in way if name in defaults) for way in ways if defaults.keys() & set(way)]
        if len(used) > 1:
            raise InputError(f"policy has both {used[0]} and {used[1]}; give one of them")
    return defaults


def _checked_default(column: Column, place: str, value: object) -> object:
    if column.kind == "rate":
        return rate(place, value, column.quantity or RATIO)
    if column.name in FRACTIONS and isinstance(value, str):
        return _SHARE_WORDS.get(value) or checks.number(place, rate(place, value), minimum=0)
    if column.name == "increase_date":
        return _checked_day_of_year(place, value)
    if column.kind == "flag":
        if value not in (True, False):
            raise InputError(f"{place} is {value!r}; expected true or false")
        return bool(value)
    if column.kind == "label" and column.name not in _LABELS:
        return str(value)  # a name, which the basis checks
    if column.kind == "label":
        return checks.choice(place, standard_word(column.name, str(value)), _LABELS[column.name])
    if column.kind == "sex":
        word = {"m": "male", "f": "female"}.get(key(str(value)), key(str(value)))
        return checks.choice(place, word, [*SEXES, *[OPPOSITE] * (column.name == "sex_y")])
    if column.kind == "date":
        return checked_date(place, value)
    if isinstance(value, str) and column.words:
        return checks.choice(place, value.lower(), column.words)
    if column.name.endswith("frequency"):
        return checks.integer(place, value, minimum=1, maximum=policies.MAX_FREQUENCY)
    checks.number(place, value, minimum=None if column.name.startswith((*AMOUNTS, "age_shift")) else 0)
    if column.quantity is not None:
        column.quantity.check(place, value)  # type: ignore[arg-type]
    return value if isinstance(value, int) else checks.number(place, value)


def day_of_year(text: str, order: str | None = None) -> datetime.date | None:
    """A day with no year, such as "1 April", "04-01" or "25/12", in a leap year. None if it is not clear."""
    words = re.findall(r"[^\W\d]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|\bof\b", "", text.lower()))
    numbers = [int(word) for word in words if word.isdecimal() and len(word) < 4]
    named = [_MONTHS.index(word[:3]) + 1 for word in words if word[:3] in _MONTHS]
    if len(words) == len(numbers) == 1 and 1 <= numbers[0] <= 365:
        return (datetime.date(2001, 1, 1) + datetime.timedelta(numbers[0] - 1)).replace(_LEAP_YEAR)
    if len(words) != 2 or len(named + numbers) != 2 or not numbers:
        return None
    month, day = named + numbers
    if not named:
        order = order or ("dmy" if month > 12 else "mdy" if day > 12 or day == month or "-" in text else None)
        if order is None:
            return None
        month, day = (day, month) if order == "dmy" else (month, day)
    try:
        return datetime.date(_LEAP_YEAR, month, day)
    except ValueError:
        return None


def _checked_day_of_year(place: str, value: object) -> datetime.date:
    try:
        return day_of_year(str(value)) or checked_date(place, value)
    except InputError:
        raise InputError(f'{place} is {value!r}; expected a day of the year, such as "1 April"') from None


def checked_date(place: str, value: object) -> datetime.date:
    if isinstance(value, datetime.datetime):
        return value.date()
    try:
        return value if isinstance(value, datetime.date) else datetime.date.fromisoformat(str(value))
    except ValueError:
        raise InputError(f"{place} is {value!r}; expected a date such as 2024-12-31") from None
