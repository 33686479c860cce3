"""The rows that two files of a listing share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Indices
from deplife._base.lazy import pd, special

_SAMPLED = 200_000
_CHANCE = 0.005
_ROW = np.dtype([("hash", np.uint64), ("day", np.int64), ("file", np.int64), ("row", np.int64)])


class Overlap:
    """Keeps the rows with the lowest hashes, so that rows which are alike are kept or left together."""

    def __init__(self) -> None:
        self._names: list[str] = []
        self._sample = np.empty(0, _ROW)
        self._highest = np.uint64(np.iinfo(np.uint64).max)

    def start(self, name: str) -> None:
        self._names.append(name)

    def see(self, days: NDArray[np.int64], others: Sequence[NDArray[Any]], rows: Indices) -> None:
        """Rows are alike if they agree in their `days`, and in `others`, which have eight bytes to a row."""
        hashes = np.zeros(len(rows), np.uint64)
        for column in (days, *others):
            hashes = pd.util.hash_array(hashes + column.view(np.uint64))
        low = hashes <= self._highest
        new = np.empty(np.count_nonzero(low), _ROW)
        new["hash"], new["day"], new["row"] = hashes[low], days[low], rows[low]
        new["file"] = len(self._names) - 1
        self._sample = np.concatenate([self._sample, new])
        if len(self._sample) > _SAMPLED:
            self._highest = np.partition(self._sample["hash"], _SAMPLED)[_SAMPLED]
            self._sample = self._sample[self._sample["hash"] < self._highest]

    def doubts(self) -> dict[str, str]:
        ordered = self._sample[np.argsort(self._sample["hash"], kind="stable")]
        before, after = ordered[:-1], ordered[1:]
        meet = (before["hash"] == after["hash"]) & (before["file"] != after["file"])
        pairs = sorted(set(zip(before["file"][meet].tolist(), after["file"][meet].tolist(), strict=True)))
        for first, second in pairs:
            theirs, own = (ordered[ordered["file"] == file] for file in (first, second))
            if _is_no_accident(theirs, own, _CHANCE / len(pairs)):
                shared = np.isin(own["hash"], theirs["hash"])
                share, row = 100 * shared.mean(), own["row"][shared].min()
                return {
                    "overlap": f"{share:.3g}% of the rows of {self._names[second]}, such as row {row:,}, "
                    f"have the dates, line and amount of a row in {self._names[first]}, and are added again. "
                    "If they are further transactions, give --repeated sum"
                }
        return {}


def _is_no_accident(first: NDArray[np.void], second: NDArray[np.void], chance: float) -> bool:
    """Whether rows of two files are alike more often than those of one, on the days that both cover.

    Fixed fees and counted rows are often alike in any listing.
    """
    start, end = max(first["day"].min(), second["day"].min()), min(first["day"].max(), second["day"].max())
    hashes = [own["hash"][(own["day"] >= start) & (own["day"] <= end)] for own in (first, second)]
    within = sum(map(_alike_pairs, hashes))
    alike = _alike_pairs(np.concatenate(hashes))
    across, (m, n) = alike - within, map(len, hashes)
    if not within and across == min(m, n):
        return True
    share_across = 2 * m * n / ((m + n) * (m + n - 1))
    return bool(special.betainc(across, within + 1, share_across) < chance)  # a binomial's upper tail


def _alike_pairs(hashes: NDArray[np.uint64]) -> int:
    counts = np.unique(hashes, return_counts=True)[1]
    return int(counts @ (counts - 1)) // 2
