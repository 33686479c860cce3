"""A vine whose trees and families are known, and the result of fitting one."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.result import Cells, Section, note_lines
from deplife._fitting.maximise import Unknown
from deplife._saved import saved
from deplife.copulas._fits.errors import Part
from deplife.copulas._fits.estimate import CopulaFit, SelfFitting
from deplife.copulas._fits.form import Form
from deplife.copulas._fits.rectangles import Rectangles, sample_of
from deplife.copulas._vines.growth import Candidates, Growth
from deplife.copulas._vines.structure import VineEdge, bits, by_tree
from deplife.copulas._vines.vine import Vine


@saved
class VineFit(CopulaFit):
    """Its standard errors take each edge's data as given, though the trees before it are estimates."""

    copula: Vine
    _form: "VineForm"

    def __repr__(self) -> str:
        return f"CopulaFit(<{self.copula._size}>, method='ml', n={self.n}, loglik={self.loglik:.6g})"

    def _parts(self) -> Iterator[Part]:
        growth, values = Growth(self.u, self._rectangles), np.array(list(self.parameters.values()))
        pieces = iter(self._form.pieces)
        for tree in by_tree(self.copula.edges):
            for edge, (form, span) in zip(tree, pieces, strict=False):
                if form.names:
                    columns = growth.columns((edge.first, edge.second, bits(edge.given)))
                    yield Part(form, values[span], *sample_of(growth.sides[list(columns)]))
            growth.advance(tree)

    def _edge_rows(
        self, errors: dict[str, float], names: Sequence[str] | None = None
    ) -> list[tuple[int, str, str, str, float]]:
        """Each edge's tree, variables, family, estimates with these standard errors, and tau."""
        shown = [
            f"{value:.4g}" + ("" if np.isnan(error) else f" ± {error:.2g}")
            for value, error in zip(self.parameters.values(), errors.values(), strict=True)
        ]
        return [
            (
                edge.tree,
                edge._label(names),
                form.label,
                ", ".join(map("{} {}".format, form.names, shown[span])),
                edge.copula.tau,
            )
            for edge, (form, span) in zip(self.copula.edges, self._form.pieces, strict=True)
        ]

    def _sections(self) -> list[Section]:
        try:
            errors, notes = self.std_errors, []
        except InputError as reason:
            errors, notes = dict.fromkeys(self.parameters, np.nan), [str(reason)]
        rows = self._edge_rows(errors)
        table = Cells(
            ("edge", "tree", "copula", "parameters", "tau"),
            [(edge, str(tree), family, values, f"{tau:.3f}") for tree, edge, family, values, tau in rows],
        )
        criteria = f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        doubts = self._form.edge_notes(self.parameters.values(), doubtful=True)
        return [self._title, table, criteria, *note_lines([*doubts, *notes])]


@saved
@dataclass(frozen=True)
class VineForm(SelfFitting):
    """`edges` give the trees, and `forms` each one's family. A parameter is named as "theta[0, 2 | 1]"."""

    edges: tuple[VineEdge, ...] = field(kw_only=True)
    forms: tuple[Form, ...] = field(kw_only=True)

    result_type = VineFit

    @cached_property
    def pieces(self) -> list[tuple[Form, slice]]:
        """Each edge's form, and where its parameters are."""
        ends = accumulate((len(form.names) for form in self.forms), initial=0)
        return [(form, slice(*span)) for form, span in zip(self.forms, pairwise(ends), strict=True)]

    @cached_property
    def names(self) -> list[str]:
        return [
            f"{name}[{edge._label()}]"
            for edge, form in zip(self.edges, self.forms, strict=True)
            for name in form.names
        ]

    @cached_property
    def ranges(self) -> list[tuple[float, float]]:
        return [ends for form in self.forms for ends in form.ranges]

    def build(self, values: Iterable[float]) -> Vine:
        listed = list(values)
        return Vine(
            edge._replace(copula=form.build(listed[span]))
            for edge, (form, span) in zip(self.edges, self.pieces, strict=True)
        )

    def edge_notes(self, values: Iterable[float], *, doubtful: bool = False) -> list[str]:
        listed = list(values)
        return [
            f"on the edge ({edge._label()}), {note}"
            for edge, (form, span) in zip(self.edges, self.pieces, strict=True)
            for note in form.edge_notes(listed[span], doubtful=doubtful)
        ]

    def unknowns(self, start: Iterable[float]) -> list[Unknown]:
        listed = list(start)
        unknowns = [unknown for form, span in self.pieces for unknown in form.unknowns(listed[span])]
        return [unknown._replace(name=name) for unknown, name in zip(unknowns, self.names, strict=True)]

    def natural(self, point: Floats) -> tuple[Floats, Floats]:
        values, slopes = np.hstack([form.natural(point[span]) for form, span in self.pieces])
        return values, slopes

    def estimate(self, u: Floats, rectangles: Rectangles | None, *, known_margins: bool) -> CopulaFit:
        """Each edge in turn, in its own family."""
        growth, forms = Growth(u, rectangles), iter(self.forms)
        values: list[float] = []
        loglik = rectangles.log_areas if rectangles else 0.0
        for tree in by_tree(self.edges):
            links = [(edge.first, edge.second, bits(edge.given)) for edge in tree]
            chosen = [
                growth.choose([link], Candidates([form], 0.0))[0]
                for link, form in zip(links, forms, strict=False)
            ]
            values += [value for choice in chosen for value in choice.values]
            loglik += sum(choice.loglik for choice in chosen)
            growth.advance([choice.edge for choice in chosen])
        return self.result(values, loglik, u, rectangles, known_margins=known_margins)
