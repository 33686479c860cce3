"""What a row pays, to whom and when, and the premiums for it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from deplife._base.checks import Floats
from deplife.life._books.columns import MAX_AMOUNT, NET_PREMIUM
from deplife.life._books.rows.cells import NOTHING, Cells, either, or_else
from deplife.life._valuation import policies as _policies
from deplife.life._valuation.policies import ANNUITY, ENDOWMENT, INSURANCE, SHARES, Policies

MAX_SHARE = 3
_OTHER = " (--ignore status leaves a column that means something else)"


def contracts(cells: Cells, product: Any, single: Any, assumed_spouse: Any) -> Policies:
    """The product, its shares by who lives, and its calendar but for the deferral."""
    annuity = product == ANNUITY
    paid_while = _meaning(cells, "status", _policies.ANNUITY_STATUSES, annuity, f" for an annuity{_OTHER}")
    *covered_while, event = _meaning(
        cells, "status", _policies.INSURANCE_STATUSES, ~annuity, f" for an insurance{_OTHER}"
    )
    named = [either(annuity, paid, covered) for paid, covered in zip(paid_while, covered_while, strict=True)]
    policies, own_shares = _shares(cells, annuity, single, assumed_spouse, named)

    contingent = ~annuity & (event > INSURANCE)
    cells.require("status", ~contingent | (product != ENDOWMENT), "first, second, x or y for an endowment")
    if single.any():
        for_y_alone = (policies["both"] == 0) | (~own_shares & (policies["y_only"] > policies["x_only"]))
        cells.require(
            "status", ~(single & (for_y_alone | contingent)), "a status for one life, as there is no second"
        )

    (paid,) = _meaning(cells, "timing", _policies.ANNUITY_TIMINGS, annuity, " for an annuity")
    (claimed,) = _meaning(cells, "timing", _policies.INSURANCE_TIMINGS, ~annuity, " for an insurance")
    timing = either(annuity, or_else(paid, _policies.ADVANCE), or_else(claimed, _policies.ARREARS))
    told = "term is 0, so nothing is paid. If that stands for whole life, leave the cell empty"
    cells.query("term", cells.own("term") == 0, told)
    return policies | {
        "product": either(contingent, event, product).astype(np.int8),
        "timing": timing.astype(np.int8),
        "term": cells.number("term", np.inf),
        "guarantee": cells.for_annuities("guarantee", annuity, 0.0),
        "frequency": cells.for_annuities("frequency", annuity, 1.0),
        "interest": cells.number("interest"),
    }


def premiums(cells: Cells, policies: Policies) -> Policies:
    """The premium columns, with NaN for a net premium."""
    if not cells.given("premium"):
        for name in ("premium_term", "premium_frequency"):
            cells.query("premium", cells.filled(name), f"there is a {name}, but the book has no premium")
        return {}
    premium = cells.number("premium", 0.0)
    net = premium == NET_PREMIUM
    cells.require("premium", net | ((premium >= 0) & (premium <= MAX_AMOUNT)), "an amount a year, or net")
    columns = {
        "premium": either(net, np.nan, premium),
        "premium_term": cells.number("premium_term"),
        "premium_frequency": cells.number("premium_frequency", 1.0),
    }
    if "current" in policies:
        cells.require(
            "premium",
            ~(net & (policies["current"] == 1) & (policies["duration"] > 0)),
            "an amount a year: a net premium needs the amount at issue, and current_amount is today's",
        )
    cells.require(
        "premium",
        ~((premium != 0) & (policies["deferral"] < 0) & np.isnan(columns["premium_term"])),
        "0 or nothing, as the pension commenced before issue",
    )
    _policies.check_premiums(policies | columns, cells.require)
    return columns


def _meaning(cells: Cells, name: str, meanings: Mapping[str, Any], where: Any, kind: str) -> list[Floats]:
    """What each row's word stands for, part by part; NaN where it has none."""
    table = np.array(list(meanings.values()), dtype=np.float64).reshape(len(meanings), -1)
    codes = cells.coded(name, list(meanings), where, kind) if np.any(where) else np.array(-1)
    return [np.asarray(np.append(part, np.nan).take(codes)) for part in table.T]


def _shares(
    cells: Cells, annuity: Any, single: Any, assumed: Any, named: list[Floats]
) -> tuple[Policies, Any]:
    """The three shares, and where they came from numbers and not from a status.

    A row's shares beat its status, and both beat the basis.
    """
    in_row = _shares_in_row(cells, annuity)
    row_has_shares = ~(np.isnan(in_row[0]) & np.isnan(in_row[1]) & np.isnan(in_row[2]))
    short = cells.defaults.get("spouse_share")
    in_basis = [cells.defaults.get(share, np.nan) for share in SHARES] if short is None else [1.0, 1.0, short]
    shares, own_shares = in_row, row_has_shares
    if not np.isnan(in_basis).all():
        own_shares = row_has_shares | (annuity & ~cells.filled("status"))
        shares = [or_else(own, default) for own, default in zip(in_row, in_basis, strict=True)]
    policies: Policies = {}
    for share, number, word in zip(SHARES, shares, named, strict=True):
        policies[share] = either(own_shares, number, word)
        if single.any():  # one life needs no status, and no shares for a survivor
            policies[share] = either(
                single & np.isnan(policies[share]), float(share != "y_only"), policies[share]
            )
        if not own_shares.all():
            _require_shares(cells, own_shares | ~np.isnan(policies[share]), annuity, assumed)
    if "status" in cells and row_has_shares.any():
        # "Last survivor" is loosely said of any pension that goes on to a spouse.
        differs = (named[0] != policies["both"]) | (named[1] != policies["x_only"])
        differs = differs | ((named[2] > 0) != (policies["y_only"] > 0))
        told = "the status and the shares differ, and the shares were used. Leave one out with --ignore"
        cells.query("status", row_has_shares & cells.filled("status") & ~single & differs, told)
    return policies, own_shares


def _require_shares(cells: Cells, known: Any, annuity: Any, assumed: Any) -> None:
    if np.all(known):
        return
    cells.require(
        "spouse_share",
        known | ~assumed,
        "a share, as the basis's proportion_married gives this member a spouse (for a single member, give "
        "the row a proportion_married of 0)",
    )
    if "spouse_share" in cells and "status" not in cells:
        cells.require("spouse_share", known | ~annuity, "a share, such as 50% or 0, as the row has a spouse")
    cells.require("status", known, "a status, a spouse_share, or the shares both, x_only and y_only")


def _shares_in_row(cells: Cells, annuity: Any) -> list[Floats]:
    shares = [cells.own(share) for share in SHARES]
    if not np.all(annuity):
        for name in (*SHARES, "spouse_share"):
            cells.require(name, annuity | ~cells.filled(name), "nothing, as shares are for annuities")
    if not cells.given("spouse_share"):
        return shares
    what = "a share, such as 0.5 or 50%,"
    cells.within("spouse_share", cells.number("spouse_share"), 0, MAX_SHARE, what)
    share = cells.own("spouse_share")
    full = either(np.isnan(share), NOTHING, 1.0)
    for name, own, implied in zip(SHARES, shares, (full, full, share), strict=True):
        if name in cells:
            cells.require(name, ~(np.abs(own - implied) > 1e-9), "nothing, as the row has a spouse_share")
    return [or_else(own, implied) for own, implied in zip(shares, (full, full, share), strict=True)]
