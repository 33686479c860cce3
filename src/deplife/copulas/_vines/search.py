"""Selecting a vine's trees and families, after Dißmann, Brechmann, Czado and Kurowicka (2013)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self

from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats, Progress
from deplife._base.errors import InputError
from deplife._saved import saved
from deplife.copulas._empirical import Sample
from deplife.copulas._families.bivariate import AliMikhailHaq
from deplife.copulas._families.copula import not_a_copula
from deplife.copulas._families.parameter_free import Independence
from deplife.copulas._fits.estimate import CopulaFit, SelfFitting, screened_sample, warn_of_doubts
from deplife.copulas._fits.form import ALL_NAMES, COMPOSITE_FORMS, Family, Form
from deplife.copulas._fits.rectangles import Rectangles
from deplife.copulas._fits.select import PAIR_REFLECTIONS, candidates, is_all, listed_families
from deplife.copulas._vines.forms import VineForm
from deplife.copulas._vines.growth import Candidates, Choice, Growth
from deplife.copulas._vines.structure import bits, by_tree
from deplife.copulas._vines.vine import Vine


def fit_vine(
    u: Sample,
    families: Iterable[Family] | Family | None = None,
    criterion: str = "aic",
    truncation: int | str | None = None,
    structure: Vine | None = None,
    *,
    portable: bool = False,
    lower: Sample | None = None,
    censored: ArrayLike | None = None,
    progress: Progress | None = None,
) -> CopulaFit:
    """Select and fit a vine. Each tree joins the pairs with the strongest Kendall's tau that it may.

    Args:
        u: A row for each observation, as `pseudo_obs` gives.
        families: Those that each pair chooses among, in their reflections, as in `select`.
        criterion: "aic" or "bic".
        truncation: The most trees to fit, or "auto" to stop at the first that does not improve the criterion.
        structure: A vine whose trees are kept.
        portable: Keeps each parameter within pyvinecopulib's range, so that the vine can be saved for it.
        lower: As in `fit`, for tied data.
        censored: As in `fit`.
        progress: Is told the number of edges that are done.

    >>> u = copulas.pseudo_obs(copulas.Gumbel(2, dim=4).sample(500, rng=1))
    >>> vine = copulas.fit_vine(u, truncation=2).copula
    >>> [edge.tree for edge in vine.edges]
    [1, 1, 1, 2, 2]
    """
    points, rectangles = screened_sample(u, lower, censored)
    search = VineSearch.checked(
        points.shape[1], families, criterion, truncation, structure, portable=portable
    )
    result = search.estimate(points, rectangles, known_margins=False, progress=progress)
    warn_of_doubts(result)
    return result


@saved
@dataclass(frozen=True)
class VineSearch(SelfFitting):
    """A vine whose families, and perhaps trees, are still to be chosen. Its fit has a `VineForm`."""

    forms: tuple[Form, ...] = field(kw_only=True)
    criterion: str = "aic"
    truncation: int | str | None = None
    structure: Vine | None = None
    portable: bool = False

    @classmethod
    def checked(
        cls,
        dim: int,
        families: Iterable[Family] | Family | None = None,
        criterion: str = "aic",
        truncation: int | str | None = None,
        structure: Vine | None = None,
        *,
        portable: bool = False,
    ) -> Self:
        """From the arguments of `fit_vine`."""
        checks.choice("criterion", criterion, ("aic", "bic"))
        if isinstance(truncation, str):
            checks.choice("truncation", truncation, ("auto",))
        elif truncation is not None:
            truncation = checks.integer("truncation", truncation)
        if not isinstance(structure, Vine | None):
            raise not_a_copula("structure", structure, "a Vine")
        if structure is not None and structure.dim != dim:
            raise InputError(f"structure has {structure.dim} variables, but u has {dim} columns")
        listed = listed_families(families)
        forms = candidates(listed, 2, PAIR_REFLECTIONS)
        for form in forms:
            if form.family in COMPOSITE_FORMS or (form.held and form.family.name not in ALL_NAMES):
                raise InputError(f"families has {form.label}; expected families of pairs, with a density")
        if portable and any(map(is_all, listed)):
            forms = [form for form in forms if form.family is not AliMikhailHaq]
        return cls(
            Vine,
            dim,
            forms=tuple(forms),
            criterion=criterion,
            truncation=truncation,
            structure=structure,
            portable=portable,
        )

    @property
    def free(self) -> bool:
        return True

    def within(self, criterion: str, *, every_family: bool) -> Form:
        forms = tuple(candidates("all", 2, PAIR_REFLECTIONS)) if every_family else self.forms
        return replace(self, criterion=criterion, forms=forms)

    def estimate(
        self,
        u: Floats,
        rectangles: Rectangles | None,
        *,
        known_margins: bool,
        progress: Progress | None = None,
    ) -> CopulaFit:
        chosen = self._grow(
            Growth(u, rectangles), 2.0 if self.criterion == "aic" else math.log(len(u)), progress
        )
        form = VineForm(
            Vine, self.dim, edges=tuple(c.edge for c in chosen), forms=tuple(c.form for c in chosen)
        )
        loglik = sum(choice.loglik for choice in chosen) + (rectangles.log_areas if rectangles else 0.0)
        values = [value for choice in chosen for value in choice.values]
        return form.result(values, loglik, u, rectangles, known_margins=known_margins)

    def _grow(self, growth: Growth, penalty: float, progress: Progress | None) -> list[Choice]:
        kept = by_tree(self.structure.edges) if self.structure else []
        most = min(
            len(kept) or self.dim - 1, self.truncation if isinstance(self.truncation, int) else self.dim
        )
        done, total = 0, sum(self.dim - level for level in range(1, max(most, 1) + 1))

        def step(count: int) -> None:
            nonlocal done
            done += count
            if progress:
                progress(done, None if self.truncation == "auto" else total)

        options, nothing = (
            Candidates(self.forms, penalty, portable=self.portable),
            Candidates([Form(Independence, 2)], penalty),
        )
        chosen: list[Choice] = []
        for level in range(max(most, 1)):
            links = (
                [(e.first, e.second, bits(e.given)) for e in kept[level]] if kept else growth.strongest_tree()
            )
            tree = growth.choose(links, options if most else nothing, step)
            if self.truncation == "auto" and sum(penalty * len(c.values) - 2 * c.loglik for c in tree) >= 0:
                return chosen or growth.choose(links, nothing)
            chosen += tree
            if level + 1 < most:
                growth.advance([choice.edge for choice in tree])
        return chosen


def _form(vine: Vine | None, dim: int, axes: tuple[int, ...]) -> Form:
    """A vine stands for its trees and families. A search tries every reflection, so it needs none."""
    if vine is None:
        return VineSearch.checked(dim)
    return VineForm(Vine, dim, edges=vine.edges, forms=tuple(Form.of(edge.copula, 2) for edge in vine.edges))


COMPOSITE_FORMS[Vine] = _form
