"""Rows such as "Max" and "Mittelwert" under a table: the words for them, and what they should hold."""

import math
import re

import numpy as np

from deplife._base.checks import Floats
from deplife._files.cells.columns import key

# As `key` spells them, in English, German, French, Spanish, Turkish and Hungarian.
_WORDS = {
    "max": "max|maximum|largest|highest|hochstwert|maximo|maksimum|enbuyuk|enyuksek|azami|legnagyobb",
    "min": "min|minimum|smallest|lowest|tiefstwert|minimo|enkucuk|endusuk|asgari|legkisebb",
    "median": "median|zentralwert|mediane|mediana|medyan|ortanca",
    "mean": "mean|average|avg|mittelwert|mittel|durchschnitt|moyenne|media|promedio|ortalama|atlag",
    "count": "count|anzahl|nombre|effectif|recuento|cuenta|adet|sayi|darab|darabszam",
    "spread": "sd|std|stdev|stddev|standarddeviation|standardabweichung|stabw|ecarttype"
    "|desviacion(?:tipica|estandar)|standartsapma|szoras",
}
_OF_WHAT = "(?:amounts?|values?|claims?|loss(?:es)?|pensions?|paid|rows|policies)?"
_MOST_KEPT = 1 << 18


def named(label: str) -> str | None:
    """The statistic that a row's label names."""
    found = (name for name, words in _WORDS.items() if re.fullmatch(f"(?:{words}){_OF_WHAT}", key(label)))
    return next(found, None)


class Statistics:
    """Of one column, over the blocks so far. The median is known only while they are few."""

    def __init__(self) -> None:
        self._count, self._sum, self._squares, self._min, self._max = 0, 0.0, 0.0, math.inf, -math.inf
        self._kept: list[Floats] = []

    def add(self, values: Floats) -> None:
        if len(values):
            self._count += len(values)
            self._sum += float(values.sum())
            self._squares += float(np.einsum("i,i", values, values))
            self._min, self._max = min(self._min, values.min()), max(self._max, values.max())
            self._kept = [*self._kept, values] if self._count <= _MOST_KEPT else []

    def match(self, statistic: str, figure: float) -> bool:
        """Whether `figure` is that statistic: as near as a whole number can be, and within 1%."""
        if self._count < 3 or self._min == self._max:
            return False
        return any(abs(own - figure) <= min(0.5, 0.01 * abs(figure)) for own in self._figures(statistic))

    def _figures(self, statistic: str) -> list[float]:
        n, mean = self._count, self._sum / self._count
        if statistic == "median":
            return [float(np.median(np.concatenate(self._kept)))] if self._kept else []
        if statistic == "spread":
            return [math.sqrt(max(self._squares - n * mean * mean, 0) / count) for count in (n, n - 1)]
        return [{"max": self._max, "min": self._min, "mean": mean, "count": n}[statistic]]
