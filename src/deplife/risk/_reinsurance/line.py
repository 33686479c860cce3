"""A line of business in a model file: its claims, and what each treaty takes of them."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from deplife._base import checks
from deplife._base.errors import InputError
from deplife._files.reading.toml import Section, convert, load_toml
from deplife.distributions import Curve, Distribution, Draws, as_distribution, from_keys, paid, prefixed
from deplife.io import ReadOptions
from deplife.risk._aggregate.totals import Compound, Total
from deplife.risk._reinsurance.cession import Cession
from deplife.risk._reinsurance.keys import TreatyKeys
from deplife.risk._reinsurance.programme import Programme, warn_of_chained_layers
from deplife.risk._reinsurance.treaties import ExcessOfLoss, NotExactError, QuotaShare, Treaty

if TYPE_CHECKING:
    from deplife.copulas import Copula

MAX_TREATIES = 20
_YEARS, _FEWEST_YEARS, _CLAIMS = 1_000_000, 20_000, 2e9
_UNSEEN = 0.02  # the share of a moment that may lie in claims too rare to be drawn
_EXPLAINED = 0.7  # the share of the largest years that single claims must account for
_SHOWN = ("levels", "premiums")


class _Grid(Section):
    step: float | None = None
    size: int | None = None
    method: str = "fft"
    discretisation: str = "mean"


class LineKeys(Section):
    count: dict[str, Any] | None = None
    claim: dict[str, Any] | None = None
    reinsurance: tuple[TreatyKeys, ...] = ()
    grid: _Grid | None = None
    alae: dict[str, Any] | None = None
    alae_copula: dict[str, Any] | None = None
    years: float | None = None
    file: str | None = None

    def given(self) -> dict[str, Any]:
        values = {key: getattr(self, key) for key in LineKeys.__struct_fields__}
        return {key: value for key, value in values.items() if value not in (None, ())}

    def with_its_file(self, at: str, folder: Path) -> "LineKeys":
        """These keys, and those of the line in `file`, such as one that `deplife severity` wrote."""
        if self.file is None:
            return self
        with prefixed(f"{at}file: "):
            if Path(self.file).suffix.lower() != ".toml":
                raise InputError(
                    f"{self.file} is no .toml file; `deplife severity {self.file} --out line.toml` fits "
                    'a line to claims, and a sample of yearly losses needs distribution = "sample"'
                )
            # The rest say what `deplife aggregate` shows of the line.
            content = {k: x for k, x in load_toml(folder / self.file).items() if k not in _SHOWN}
            if "file" in content:
                raise InputError(f"{self.file} names a file in its turn; expected the line itself")
            saved = convert(_seen_from(Path(self.file).parent, content), LineKeys, where=self.file).given()
        for key in saved.keys() & self.given().keys():
            raise InputError(f"{at}{key} is given here and in {self.file}; keep one")
        return msgspec.structs.replace(self, **saved, file=None)

    def total(self, at: str, folder: Path, options: ReadOptions | None) -> Compound:
        if self.count is None or self.claim is None:
            raise InputError(f"{at}{'count' if self.count is None else 'claim'} is missing")
        count: Any = from_keys(self.count, f"{at}count", folder, options)
        claim = from_keys(self.claim, f"{at}claim", folder, options)
        with prefixed(at):
            return Compound(count, claim)

    def build(self, at: str, folder: Path, options: ReadOptions | None, level: float, seed: int) -> "Line":
        """The line under the key `at`, which ends in a point. Its grid must reach `level`."""
        if self.file is not None:
            return self.with_its_file(at, folder).build(at, folder, options, level, seed)
        total = self.total(at, folder, options)
        with prefixed(at):
            treaties, copula = self._treaties(at), self._copula(folder)
            usual = min(max(int(_CLAIMS / (total.count.mean() + 1)), _FEWEST_YEARS), _YEARS)
            years = usual if self.years is None else checks.integer("years", self.years, minimum=100)
        alae = None if self.alae is None else from_keys(self.alae, f"{at}alae", folder, options)
        on_grid = partial(self._on_grid, at, level)
        return Line(on_grid(total), treaties, alae, copula, years, self.years is not None, seed, on_grid)

    def _treaties(self, at: str) -> list[Treaty]:
        checks.integer("reinsurance's length", len(self.reinsurance), maximum=MAX_TREATIES)
        treaties = []
        for place, keys in enumerate(self.reinsurance, 1):
            with prefixed(f"reinsurance[{place}]: "):
                treaties.append(keys.build())
        warn_of_chained_layers(treaties, f"{at}reinsurance")
        return treaties

    def _copula(self, folder: Path) -> "Copula | None":
        if self.alae_copula is None:
            return None
        from deplife.copulas import names

        if self.alae is None:
            raise InputError("alae is missing; alae_copula joins each claim to its expenses")
        with prefixed("alae_copula: "):
            return names.build(self.alae_copula, 2, folder=folder)

    def _on_grid(self, at: str, level: float, loss: Any) -> Any:
        if self.grid is None or not isinstance(loss, Total):
            return loss
        with prefixed(f"{at}grid: "):
            return loss._on_grid(level, **msgspec.structs.asdict(self.grid))


def _seen_from(folder: Path, keys: Any) -> Any:
    """`keys`, with `folder` put before each file that they name."""
    if isinstance(keys, list):
        return [_seen_from(folder, item) for item in keys]
    if not isinstance(keys, dict):
        return keys
    return {
        key: str(folder / value) if key == "file" and isinstance(value, str) else _seen_from(folder, value)
        for key, value in keys.items()
    }


@dataclass(frozen=True)
class Line:
    """A side is exact where one lattice serves. Otherwise, or if the file gives `years`, it is drawn."""

    total: Total
    treaties: list[Treaty]
    alae: Distribution | None
    copula: "Copula | None"
    years: int
    always_simulated: bool
    seed: int
    on_grid: Callable[[Distribution], Distribution]

    @property
    def layers(self) -> list[Treaty]:
        return [layer for treaty in self.treaties for layer in treaty._layers]

    @cached_property
    def sides(self) -> dict[str, Distribution | Draws]:
        """The gross total, each layer's recoveries, what is retained, and any reinstatement premiums."""
        ceded = [f"ceded {k}" for k in range(1, len(self.layers) + 1)] if len(self.layers) != 1 else ["ceded"]
        names = ["gross", *ceded, *(["retained"] if ceded else [])]
        sides: dict[str, Distribution | Draws] = dict(zip(names, self._exact(), strict=False))
        if len(sides) == len(names):
            return sides
        year = self._cession
        drawn = [year.gross, *(year.ceded[name] for name in year.ceded), year.net]
        sides = dict(zip(names, drawn, strict=False)) | sides
        premiums = year.reinstatement_premiums
        return sides | ({"reinstatement premiums": premiums} if premiums.total.any() else {})

    @property
    def cost(self) -> Distribution | Draws:
        """What is retained, plus the reinstatement premiums."""
        if "reinstatement premiums" in self.sides:
            return self._cession.draws
        return self.sides.get("retained", self.sides["gross"])

    def _exact(self) -> list[Distribution]:
        """The first so many sides."""
        if self.alae is not None or self.always_simulated:
            return []
        left: Distribution = self.total
        sides = [left]
        with contextlib.suppress(NotExactError):
            for treaty in self.treaties:
                for layer in treaty._layers:
                    sides.append(self.on_grid(layer.ceded(left)))
                left = self.on_grid(treaty.retained(left))
            sides += [left] if self.treaties else []
        return sides

    @cached_property
    def _cession(self) -> Cession:
        cover = Programme._of(self.treaties or [QuotaShare(1)])
        return cover.simulate(self.total, self.years, alae=self.alae, copula=self.copula, rng=self.seed)

    def pure_premiums(self) -> dict[str, float]:
        """For each layer whose reinstatements are paid for, the premium due at the start."""
        found = {}
        for side, layer in zip(list(self.sides)[1:], self.layers, strict=False):
            if isinstance(layer, ExcessOfLoss) and any(layer.reinstatements or ()):
                ceded = as_distribution(self.sides[side])
                if self.alae is None:
                    rate = layer._reinstated(paid(ceded, Curve.line(1 / layer.share)))
                elif layer.premium:  # recoveries include expenses that use up no limit
                    costs = self._cession.reinstatement_premiums.losses[:, list(self.sides).index(side) - 1]
                    rate = float(costs.mean()) / layer.premium
                else:
                    continue
                found[side] = (ceded.mean() + self.unresolved_moments(side).get(1, 0.0)) / (1 + rate)
        return found

    @cached_property
    def _responses(self) -> dict[str, Curve]:
        """What one large claim adds to each side, in a year that is otherwise average."""
        left, names = Curve.line(1.0), iter(list(self.sides)[1:])
        curves, usual = {"gross": left}, float(np.median(self._cession.gross.total))
        for treaty in self.treaties:
            start = 0.0 if treaty._on_each_claim else usual
            for layer in treaty._layers:
                curves[side := next(names)] = left.then(_beyond(layer._ceded, start))
                usual -= float(np.median(self._cession.ceded.losses[:, list(self.sides).index(side) - 1]))
            left = left.then(_beyond(treaty._retained, start))
        return curves | {"retained": left}

    def tail_share(self, side: str) -> float:
        """A drawn side's share of claims that grow without bound, which its draws cannot show."""
        curve = self._responses.get(side)
        return curve.slopes[-1] if curve is not None and math.isinf(self.total.support()[1]) else 0.0

    def unresolved_moments(self, side: str) -> dict[int, float]:
        """By order, the moments of a drawn side that rest on claims too rare for its years to show.

        Each is taken about the draws' mean. The few largest years give way to the claims' own tail, since
        such a year is one very large claim among ordinary ones. The expenses' tail is not added.
        """
        return self._unresolved(side, self.total.claim) if side in self._responses else {}

    def unresolved_expenses(self) -> dict[int, float]:
        """The same for the gross total and the expenses. How treaties share those depends on the claim."""
        return {} if self.alae is None else self._unresolved("gross", self.alae)

    def _unresolved(self, side: str, claim: Distribution) -> dict[int, float]:
        draws, count = self.sides[side], self.total.count.mean()
        if not isinstance(draws, Draws) or count * self.years <= 1:
            return {}
        curve, centre = self._responses[side], float(draws.total.mean())
        added, rarest = paid(claim, curve), float(curve(np.asarray(claim.isf(1 / (count * self.years)))))
        if added.support()[1] <= rarest:
            return {}
        place = -min(1 + self.years // 1000, 10)
        largest = np.maximum(np.partition(draws.total, place)[place:] - centre, 0.0)
        if self.alae is not None or any(x.on_total for treaty in self.treaties for x in treaty._stages):
            # Years that expenses or many claims made large must stay, as one claim's tail does not hold them.
            seen = (largest > largest[:, None]).sum(axis=1)
            largest = largest[count * self.years * added.sf(largest) >= _EXPLAINED * seen]
        cap = float(largest.min())
        body, found = np.minimum(draws.total - centre, cap), {}
        for order in (1, 2, 3):
            if math.isinf(whole := added.moment(order)):
                found[order] = math.inf
                continue
            unseen, beyond = (count * (whole - added.limited_moment(x, order)) for x in (rarest, cap))
            size = abs(centre) if order == 1 else float(np.mean(np.abs(body) ** order))
            if unseen > _UNSEEN * (size + beyond):
                found[order] = float(np.mean(body**order)) + beyond
        return found


def _beyond(curve: Curve, start: float) -> Curve:
    """What `curve` gains as the loss rises from `start`."""
    gained = Curve.line(1.0, -float(curve(np.asarray(start))))
    return Curve.line(1.0, start).then(curve).then(gained) if start else curve
