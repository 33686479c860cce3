"""A batch of a book's rows as checked policies."""

import numpy as np

from deplife._files.reading.table import Batch
from deplife.life._books.basis import Basis
from deplife.life._books.columns import PRODUCTS
from deplife.life._books.rows import members, nones
from deplife.life._books.rows.cells import Cells
from deplife.life._books.rows.contracts import contracts, premiums
from deplife.life._books.rows.lives import Lives
from deplife.life._books.rows.membership import Membership
from deplife.life._valuation.policies import ANNUITY, Policies, check_contracts


class Rows(Cells):
    """`policies` has the columns that the kernel reads, for good rows and bad. `today` is each row's date."""

    def __init__(self, batch: Batch, basis: Basis, date_order: str | None = None, where: str = "") -> None:
        super().__init__(batch, basis, where)
        kinds = Membership(self)
        product = np.maximum(self.coded("product", list(PRODUCTS)), ANNUITY)
        annuity = product == ANNUITY
        lives = Lives(self, annuity, kinds.unmarried)
        policies: Policies = lives.columns | contracts(self, product, lives.single, lives.assumed_spouse)
        policies["deferral"] = members.deferral(self, lives, annuity, kinds.retired)
        policies |= members.amounts(self, annuity)
        policies |= members.increases(self, lives, policies, annuity, date_order)
        check_contracts(policies, self.require, early=True)
        policies |= members.survivor_terms(self, annuity) | members.costs(self) | premiums(self, policies)
        kinds.check(policies, annuity, lives.assumed_spouse)
        nones.query(self)
        spouses_meant = basis.age_gap is not None or (
            "spouse_share" in self and not self.given("age_y", "birth_y")
        )
        if spouses_meant and not self.given("proportion_married"):
            self.query(
                "spouse",
                lives.single & (policies["y_only"] > 0) & ~kinds.dependants,
                "a member with no spouse's age is valued as single. To assume a spouse, give "
                "proportion_married under [policy] or as a column"
                + ", and age_gap under [spouse]"
                * (basis.age_gap is None),
            )
        policies["x"] = np.broadcast_to(policies["x"], self.good.shape)  # the one column never shared
        self.policies = {name: np.asarray(column) for name, column in policies.items()}
        self.today, self.date_order = lives.today, date_order
