"""What every projection of a triangle gives: latest and ultimate amounts by origin."""

from dataclasses import dataclass

import numpy as np

from deplife._base.checks import Floats
from deplife._base.lazy import pd
from deplife._base.result import Section, Summarised, amount, cells_of
from deplife.reserving._triangles.triangle import Triangle


@dataclass(frozen=True, eq=False, repr=False)
class Ultimates(Summarised):
    """A triangle's latest and ultimate amounts. Plural names are by origin, and singular ones are totals."""

    triangle: Triangle
    latest: Floats
    ultimates: Floats

    @property
    def reserves(self) -> Floats:
        return self.ultimates - self.latest

    @property
    def reserve(self) -> float:
        return float(self.reserves.sum())

    @property
    def ultimate(self) -> float:
        return float(self.ultimates.sum())

    def to_frame(self) -> "pd.DataFrame":
        """The figures by origin, with a last row of totals."""
        return origin_frame(self.triangle, self.latest, self.reserves)

    def _sections(self) -> list[Section]:
        return [cells_of(self.to_frame())]

    def __repr__(self) -> str:
        return f"<ultimate {amount(self.ultimate)}, of which {amount(self.reserve)} is to come>"


def origin_frame(triangle: Triangle, latest: Floats, reserves: Floats) -> "pd.DataFrame":
    columns = {"latest": latest, "ultimate": latest + reserves, "reserve": reserves}
    index = pd.Index([*triangle.origins, "total"], name="origin")
    return pd.DataFrame({name: np.append(x, x.sum()) for name, x in columns.items()}, index=index)
