"""A pension as an administrator holds it: today's amount, its commencement, its increases and its costs."""

from typing import Any

import numpy as np

from deplife._base.checks import Floats
from deplife._base.interest import RATE
from deplife._files.cells.columns import key
from deplife.life._books.columns import GUARANTEES_ON, MAX_AMOUNT, day_of_year
from deplife.life._books.rows.cells import NO_DATE, NO_NAME, NOTHING, Cells, either, or_else
from deplife.life._books.rows.contracts import MAX_SHARE
from deplife.life._books.rows.lives import LEEWAY, Days, Lives
from deplife.life._valuation.dates import years_between
from deplife.life._valuation.policies import MAX_TERM, SAME_DAY, Policies

MAX_COUNT = 1e9
MAX_RETIREMENT_AGE = 120


def amounts(cells: Cells, annuity: Any) -> Policies:
    """`amount`, and whether it is `current`. A row's own amount of either kind beats the basis's."""
    policies: Policies = {}
    amount = cells.number("amount")
    if cells.given("current_amount"):
        cells.require(
            "amount",
            ~(cells.filled("amount") & cells.filled("current_amount")),
            "nothing, as the row has a current_amount",
        )
        cells.require(
            "current_amount",
            annuity | ~cells.filled("current_amount"),
            "nothing, as current_amount is for annuities",
        )
        today = cells.number("current_amount", default_where=annuity & ~cells.filled("amount"))
        current = either(np.isnan(today), False, True)
        amount, policies["current"] = either(current, today, amount), current.astype(np.int8)
        cells.within("current_amount", today, -MAX_AMOUNT, MAX_AMOUNT, "an amount")
        if "amount" not in cells:
            cells.blame["amount"] = "current_amount"
    if not np.abs([amount.min(), amount.max()]).max() <= MAX_AMOUNT:
        cells.require("amount", np.isfinite(amount), "an amount")
        cells.require("amount", np.abs(amount) <= MAX_AMOUNT, f"at most {MAX_AMOUNT:g} in size")
    if cells.given("count"):
        policies["count"] = cells.within(
            "count", cells.number("count", 1.0), 0, MAX_COUNT, "a number of policies"
        )
    return policies | {"amount": amount}


def deferral(cells: Cells, lives: Lives, annuity: Any, retired: Any) -> Floats:
    """The years from issue to commencement, in whichever way the row, or else the basis, gives them.

    Those who are `retired` wait neither for a retirement age nor for what the basis gives.
    """
    years = cells.within("deferral", cells.number("deferral"), 0, MAX_TERM, "years")
    if "deferral" in cells:
        like_an_age = annuity & (years >= 50) & (years <= 75) & (lives.columns["x"] + years > 85)
        told = "deferral is taken as years to wait. If it is an age, read it as retirement_age with --column"
        cells.query("deferral", like_an_age, told)
    ways = {"deferral": years + lives.backdated if lives.backdated.any() else years}
    if cells.given("commencement_date"):
        ways["commencement_date"] = _to_commencement(cells, lives)
    if cells.given("retirement_age"):
        age = cells.within("retirement_age", cells.number("retirement_age"), 0, MAX_RETIREMENT_AGE, "an age")
        ways["retirement_age"] = age - lives.columns["x"]
        if np.any(retired):
            unused = (ways["retirement_age"] > lives.duration) | cells.filled("commencement_date")
            ways["retirement_age"] = either(retired & unused, NOTHING, ways["retirement_age"])
    own, from_basis = NOTHING, NOTHING
    for name, values in ways.items():
        filled = cells.filled(name)
        if name != "deferral" and not np.all(annuity):
            told = f"{name} is for annuities, and was not used. An insurance starts at its issue_date"
            cells.query(name, filled & ~annuity, told)
            filled, values = filled & annuity, either(annuity, values, NOTHING)
        if not np.isnan(own).all():
            cells.require(
                name,
                ~(filled & (np.abs(values - own) > LEEWAY)),
                "the same commencement as the row's other columns give; or leave one out with --ignore",
            )
        own = or_else(own, either(filled, values, NOTHING))
        from_basis = values if name in cells.defaults else from_basis
    if np.any(retired):
        from_basis = either(retired & (from_basis > lives.duration), NOTHING, from_basis)
    return or_else(or_else(own, from_basis), 0.0)


def increases(
    cells: Cells, lives: Lives, policies: Policies, annuity: Any, date_order: str | None
) -> Policies:
    """How the pension grows. A row's own escalation or index beats the basis's of either kind."""
    columns: Policies = {"escalation": cells.for_annuities("escalation", annuity, 0.0)}
    current = policies.get("current", np.array(0)) == 1
    if cells.given("revaluation"):
        own = cells.own("revaluation")
        cells.require(
            "revaluation", current | ~(np.abs(own) > 0), "0 or nothing, as it goes with current_amount"
        )
        columns["revaluation"] = _rate(cells, "revaluation", current)
    if cells.given("index", "cap", "floor"):
        columns |= _links(cells, annuity)
        linked = columns["index"] >= 0
        columns["escalation"] = either(linked, 0.0, columns["escalation"])
        cells.require(
            "amount",
            ~(linked & ~current & (policies["deferral"] < lives.duration - SAME_DAY)),
            "a current_amount in its place: a linked pension in payment has had increases that are not known",
        )
    if cells.given("next_increase", "increase_date"):
        columns["next_increase"] = _next_increase(cells, lives, policies, annuity, date_order)
    return columns


def survivor_terms(cells: Cells, annuity: Any) -> Policies:
    """What is paid on a death in deferment, or within the guarantee."""
    columns: Policies = {}
    if cells.given(name := "deferment_share"):
        share = cells.for_annuities(name, annuity, 0.0)
        columns[name] = cells.within(name, share, 0, MAX_SHARE, "a share, such as 0.5 or 50%,")
    if cells.given(name := "guarantee_on"):
        on_x = cells.coded(name, GUARANTEES_ON) == 1
        cells.require(name, annuity | ~(on_x & cells.filled(name)), f"nothing, as {name} is for annuities")
        columns["guarantee_on_x"] = np.asarray(on_x & annuity, np.int8)
    if cells.given(name := "overlap"):
        columns[name] = cells.for_annuities(name, annuity, 0.0).astype(np.int8)
    return columns


def costs(cells: Cells) -> Policies:
    """Expenses and lapses."""
    columns: Policies = {}
    if cells.given(name := "expense"):
        columns[name] = cells.within(name, cells.number(name, 0.0), 0, MAX_AMOUNT, "an amount a year")
    if cells.given(name := "expense_inflation"):
        columns[name] = _rate(cells, name, True)
        if not cells.given("expense"):
            cells.query(
                name, columns[name] != 0, "there is an expense_inflation, but the book has no expense"
            )
    if cells.given(name := "expense_of_benefit"):
        columns[name] = cells.within(name, cells.number(name, 0.0), 0, 1, "a share, such as 0.005 or 0.5%,")
    if cells.given(name := "lapses"):
        columns[name] = cells.named(name)
    return columns


def _rate(cells: Cells, name: str, default_where: Any, otherwise: float = 0.0) -> Floats:
    values = cells.number(name, otherwise, default_where=default_where)
    cells.require(name, (np.abs(values) < 1) | (values == otherwise), RATE)
    return values


def _to_commencement(cells: Cells, lives: Lives) -> Floats:
    """From issue to a commencement. One in the past is counted from itself, so that payments fall exactly."""
    day, years = cells.date("commencement_date"), lives.duration - lives.since("commencement_date")
    if (to_come := day > lives.today).any():
        undated = np.isnat(lives.issue)
        ahead = lives.duration + years_between(lives.today, day) if undated.any() else NOTHING
        ahead = either(undated, ahead, NOTHING if undated.all() else years_between(lives.issue, day))
        years = either(to_come, ahead, years)
    cells.require("commencement_date", np.isnat(day) | ~np.isnan(years), "a valuation date with it")
    age = lives.columns["x"] + years
    expected = f"a date at which the member is aged from 0 to {MAX_RETIREMENT_AGE}"
    cells.require("commencement_date", ~((age < 0) | (age > MAX_RETIREMENT_AGE)), expected)
    return np.asarray(years)


def _links(cells: Cells, annuity: Any) -> Policies:
    index = cells.named("index", default_where=annuity & ~cells.filled("escalation"))
    linked = index >= 0
    cells.require("index", annuity | ~linked, "nothing, as index is for annuities")
    cells.require(
        "escalation",
        ~(linked & (np.abs(cells.own("escalation")) > 0)),
        "0 or nothing, as the row has an index",
    )
    _query_unlinked(cells, annuity & ~linked)
    columns: Policies = {"index": index}
    for name, unbounded in (("cap", np.inf), ("floor", -np.inf)):
        if cells.given(name):
            limited = (np.abs(cells.own(name)) > 0) & (cells.own(name) != unbounded)
            cells.require(name, linked | ~limited, "nothing, as the row has no index")
            columns[name] = _rate(cells, name, True, unbounded)
    if "cap" in columns and "floor" in columns:
        cells.require("floor", ~(linked & (columns["floor"] > columns["cap"])), "at most the cap")
    return columns


def _query_unlinked(cells: Cells, unlinked: Any) -> None:
    """A word in place of an index says whether the pension grows, and the row's rate should agree."""
    if "index" not in cells:
        return
    codes, words = cells.batch.labels("index")
    by_default = cells.defaults.get("escalation")
    for code, word in enumerate(words):
        if key(word) == "fixed" and by_default is None:
            told = "the row has no escalation, so it is valued as level. Give its rate as escalation, or 0"
        elif key(word) in NO_NAME and key(word) != "fixed" and by_default:
            told = "the row takes the basis's escalation. Give it its own, such as 0"
        else:
            continue
        rows = unlinked & (codes == code) & ~cells.filled("escalation")
        cells.query("no rate", rows, f"{cells.batch.header('index')} is {word!r}, but {told}")


def _next_increase(cells: Cells, lives: Lives, policies: Policies, annuity: Any, order: str | None) -> Floats:
    dated = cells.filled("increase_date")
    cells.require("increase_date", annuity | ~dated, "nothing, as increase_date is for annuities")
    years = cells.within("next_increase", cells.for_annuities("next_increase", annuity), 0, 1, "years")
    if not cells.given("increase_date"):
        return years
    day = _increase_days(cells, order)
    # Counted from the last one, as a pension in payment is from its commencement, so that the two can meet.
    by_date = 1 - years_between(day, lives.today) % 1
    cells.require("increase_date", np.isnat(day) | ~np.isnan(by_date), "a valuation date with it")
    by_date = _on_pay_day(by_date, day, cells.date("commencement_date"), lives, policies["deferral"])
    own = cells.own("next_increase")
    if dated.any():
        apart = np.abs((own - by_date + 0.5) % 1 - 0.5)
        cells.require("next_increase", ~(dated & (apart > 1 / 12)), "the years to increase_date, or nothing")
    return or_else(own, either(dated, by_date, or_else(years, by_date)))


def _increase_days(cells: Cells, order: str | None) -> Days:
    """Dates on the day of the year when increases come, whatever their years."""
    if "increase_date" not in cells or not cells.is_label("increase_date"):
        return cells.date("increase_date")
    codes, texts = cells.batch.labels("increase_date")
    days = np.array(
        [*(day_of_year(text, order) for text in texts), cells.defaults.get("increase_date")], NO_DATE.dtype
    )
    cells.require(
        "increase_date",
        (codes < 0) | ~np.isnat(days).take(codes),
        "a day of the year, such as 1 April or 04-01; for 01/04, give --date-order",
    )
    return days.take(codes)


def _on_pay_day(years: Floats, day: Days, start: Days, lives: Lives, deferred: Floats) -> Floats:
    """Months differ in length, which must not put an increase just after a payment on the same date."""
    if not (to_come := start > lives.today).any():
        return years
    first_payment = deferred - lives.duration
    months = np.round(12 * years_between(day, either(to_come, start, NO_DATE)), 6)
    on_pay_day = first_payment + np.round(12 * (years - first_payment)) / 12
    return either((months == np.floor(months)) & (on_pay_day > SAME_DAY), np.minimum(on_pay_day, 1), years)
