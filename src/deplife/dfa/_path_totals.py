"""What is kept of the paths: sums, and counts of equity in bins. Their size does not depend on the paths."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.runtime import core
from deplife._saved import saved

# The columns of `PathTotals.years`, as in src/cpp/dfa/paths.hpp.
DISTANCE, NEGATIVE, RUINED, LEAST, GREATEST = range(5)


@saved
@dataclass(frozen=True)
class Frame:
    """Equity is measured as its distance from each year's centre, in units of that year's scale."""

    centres: Floats
    scales: Floats


@saved
@dataclass(frozen=True)
class PathTotals:
    sums: Floats
    years: Floats
    counts: NDArray[np.integer]

    @classmethod
    def of_pieces(cls, sums: Floats, years: Floats, counts: NDArray[np.integer]) -> "PathTotals":
        """The totals of the pieces along the first axis, which are added in order."""
        merged = years.sum(axis=0)
        merged[:, LEAST], merged[:, GREATEST] = (
            years[..., LEAST].min(axis=0),
            years[..., GREATEST].max(axis=0),
        )
        return cls(sums.sum(axis=0), merged, counts)

    def __add__(self, other: "PathTotals") -> "PathTotals":
        counts = np.add(self.counts, other.counts, dtype=np.int64)
        return self.of_pieces(np.stack([self.sums, other.sums]), np.stack([self.years, other.years]), counts)


@cache
def _bin_edges() -> Floats:
    per_octave = 1 << core.dfa.BIN_BITS
    octaves, steps = np.divmod(np.arange(core.dfa.OCTAVES * per_octave + 1), per_octave)
    sizes = np.ldexp(1 + steps / per_octave, octaves) - 1
    return np.concatenate([[-np.inf], -sizes[-2:0:-1], sizes[:-1], [np.inf]])


@saved
class Histogram:
    """One year's equity, taken as evenly spread within each bin."""

    def __init__(self, totals: PathTotals, frame: Frame, year: int) -> None:
        above, below = np.split(totals.counts[year], 2)
        counts = np.concatenate([below[::-1], above])
        used = np.flatnonzero(counts)
        least, greatest = totals.years[year, [LEAST, GREATEST]]
        self.low, self.high = (
            frame.centres[year] + frame.scales[year] * np.clip(_bin_edges()[places], least, greatest)
            for places in (used, used + 1)
        )
        self.size = int(counts.sum())
        self.shares, self.reached = counts[used] / self.size, np.cumsum(counts[used]) / self.size

    def quantile(self, levels: Floats) -> Floats:
        place = np.minimum(np.searchsorted(self.reached, levels), self.shares.size - 1)
        short = np.clip((self.reached[place] - levels) / self.shares[place], 0, 1)
        return np.asarray(self.high[place] - short * (self.high[place] - self.low[place]))

    def quantile_error(self, levels: Floats) -> Floats:
        """The standard error of a quantile, from the quantiles two binomial deviations either side."""
        spread = np.sqrt(levels * (1 - levels) / self.size)
        low, high = np.maximum(levels - 2 * spread, 0), np.minimum(levels + 2 * spread, 1)
        return np.asarray((self.quantile(high) - self.quantile(low)) * spread / (high - low))

    def shortfall(self, level: float) -> tuple[float, float]:
        """The mean of the quantiles below `level`, and its standard error."""
        threshold = float(self.quantile(np.array(level)))
        shares = np.diff(np.minimum(self.reached, level), prepend=0)
        far, near = np.maximum(threshold - self.low, 0), np.maximum(threshold - self.high, 0)
        mean, square = shares @ (far + near) / 2, shares @ (far * far + far * near + near * near) / 3
        return float(threshold - mean / level), float(
            np.sqrt(max(square - mean * mean, 0) / self.size) / level
        )
