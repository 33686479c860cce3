"""Units as people write them: in a header, in a title, or after a figure."""

import re
from functools import lru_cache

from deplife._base.quantities import UNITS, Quantity, converted

_CURRENCY = r"(?:us\$|[$€£¥₺]|tl|ft|try|huf|czk|pln|eur|usd|gbp|chf|cad|aud)"
_EACH = r"(?:per |pro |par |por |an? |each |/ ?)"
# In the order of search: "per month" and "per thousand" come before "months" and "thousand".
_SPELLINGS = {
    "per_mille": r"‰|per ?mille?|per (?:thousand|1[ ,.]?000)|promille|binde|ezrel[ée]k",
    "basis_points": r"bps?|basis points?|basispunkte",
    "percent": r"%|per ?cent(?:age)?|pct|perc|prozent|y[üu]zde|sz[áa]zal[ée]k|pour ?cent(?:age)?"
    r"|por ?ciento|porcentaje",
    "per_half_year": rf"{_EACH}half[- ]year|half[- ]?yearly|semi[- ]?annual(?:ly)?",
    "per_year": rf"{_EACH}(?:year|annum|yr)|p\.? ?a\.?|annual(?:ly|i[sz]ed)?|yearly|y[ıi]ll[ıi]k|éves"
    r"|j[äa]hrlich\w*|annuel\w*|anual",
    "per_quarter": rf"{_EACH}(?:quarter|qtr)|quarterly|qtly|viertelj[äa]hrlich\w*|trimestriel\w*|trimestral",
    "per_month": rf"{_EACH}(?:calendar )?(?:month|mth|mo|monat|mois|mes)|p[./]?c?m\.?|monthly|mthly|ayl[ıi]k"
    r"|havi|monatlich\w*|mtl\.?|mensuel\w*|mensual",
    "per_fortnight": rf"{_EACH}fortnight|fortnightly|bi-?weekly",
    "per_week": rf"{_EACH}(?:week|wk|woche|semaine|semana)|p[./]?w\.?|weekly|wkly|haftal[ıi]k|heti"
    r"|w[öo]chentlich\w*|hebdomadaire|semanal",
    "millions": rf"millions?|mn|mln|mio\.?|milyon|millió|{_CURRENCY} ?m|m ?{_CURRENCY}|000[ ,.]?000s?",
    "thousands": rf"thousands?|(?:x ?1[ ,.]?)?['’]?000['’]?s?|1[ ,.]?000s|{_CURRENCY} ?k|[kt] ?{_CURRENCY}|k"
    r"|tsd\.?|tausend|bin tl|ezer|eft|milliers|miles de \w+",
    "cents": r"cents|pence|kuru[şs]",
    "years": r"years?(?: old)?|yrs?|y[ıi]l|yaş|sene|év|jahr(?:en?)?|ans?|ann[ée]es|a[ñn]os",
    "quarters": r"quarters?|qtrs?",
    "months": r"months?|mths?|mnths?|mos?|mon|ay|h[óo]nap|monat(?:en?)?|mois|mes(?:es)?",
    "weeks": r"weeks?|wks?|hafta|wochen|semaines|semanas",
    "days": r"days?|g[üu]n|nap|tagen?|jours|d[íi]as",
}
_INITIALS = {"time": {"y": "years", "m": "months", "w": "weeks", "d": "days", "q": "quarters"}}
_INITIALS["money"] = {"m": "millions", "mm": "millions"}
_FILLER = re.compile(rf"(?<![^\W_])(?:in|en|as|of|{_CURRENCY})(?![^\W_])|[$€£¥₺]")
_FIGURE_AND_UNIT = re.compile(r"\s*(\d+(?:[.,]\d{1,2})?)[ -]*([^\d,]+),?")
# In a sentence a unit needs its preposition: "monthly extract" and "at 3%" state none.
_IN_A_TITLE = (
    r"(?:(?<![^\W_])(?:in|en|as|are) (?:an? )?|[(\[])(?:{currency} ?)?(?:{unit})(?![^\W_])",
    r"(?<![^\W_])(?<!\d )(?:{unit}) (?:amounts?|pensions?|benefits?|annuit\w+|premiums?|payments?|rates?)\b",
    r"(?<![^\W_])(?:{unit}) (?:renten?|betr[aä]ge?|maaş\w*|tutar\w*|nyugdíj\w*|járadék\w*)\b",
    r"\b(?:rentes?|montants?|pensiones|importes?|rentas?) (?:{unit})(?:es)?\b",
    r"(?<![\d.,])(?<!\d )(?:{currency} ?(?=['’]?000|[km]\b)|(?=%|‰|per |basis|['’]000))(?:{unit})(?![^\W_])",
)


def words(header: str) -> str:
    """A header in lower case, with spaces between its words: "PolicyTerm_mth" is "policy term mth"."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_|(?<=[a-z])\.(?=[a-z]{2})", " ", header[:200])
    return " ".join(spaced.replace("İ", "i").lower().split())


@lru_cache(maxsize=1 << 12)
def in_header(header: str) -> tuple[str, tuple[str, ...]]:
    """A header without its units, and those: "Pension (£000)" is a pension, in thousands."""
    rest, found = words(header), dict[str, str]()
    for name, pattern in _patterns().items():
        rest, count = pattern.subn(" ", rest)
        if count:
            found.setdefault(UNITS[name].measure, name)
    if not found:
        return rest, ()
    if "ratio" in found:  # "% a year" and "25 year (%)" say no more than "%"
        found = {measure: name for measure, name in found.items() if name not in ("per_year", "years")}
    return re.sub(r"[(\[][\W_]*[)\]]", "", _FILLER.sub(" ", rest)).strip(" ,-"), tuple(found.values())


def is_unit(cell: str) -> bool:
    rest, units = in_header(cell)
    return bool(units) and not any(map(str.isalnum, rest)) and any(not c.isdigit() for c in cell)


def in_title(title: str, quantity: Quantity) -> str | None:
    """The unit that a title or a footnote states and that `quantity` could be in."""
    text = re.sub(r"monats(?=rente|betr)", "monatliche ", " ".join(title.lower().split()))
    for name, spelling in _SPELLINGS.items():
        if UNITS[name].measure in quantity.measures and (UNITS[name].times, UNITS[name].over) != (1, 1):
            forms = _IN_A_TITLE if UNITS[name].measure != "time" else _IN_A_TITLE[:1]
            if any(re.search(form.format(unit=spelling, currency=_CURRENCY), text) for form in forms):
                return name
    return None


def figure(cell: str, quantity: Quantity, of_column: tuple[str, ...] = ()) -> float | None:
    """A cell such as "6M", "65 years 3 months", "25bp", "2/3" or "£12k", in the quantity's own unit."""
    if quantity.measures == ("ratio",) and (
        ratio := re.fullmatch(r"(\d\d?) ?/ ?([1-9]\d?)(?:rds?|ths?)?", cell)
    ):
        return int(ratio[1]) / int(ratio[2])
    text = re.sub(rf"^{_CURRENCY}| and ", " ", cell.lower()) if len(cell) < 60 else ""
    parts = list(_FIGURE_AND_UNIT.finditer(text))
    if not parts or "".join(part[0] for part in parts) != text:
        return None
    if len(parts) > 1 and quantity.measures != ("time",):
        return None
    total = 0.0
    for part in parts:
        rest, units = in_header(part[2])
        if initial := _INITIALS.get(quantity.measures[0], {}).get(rest.strip(" .")):
            rest, units = "", (*units, initial)
        if any(map(str.isalnum, rest)) or not units or not quantity.takes(units):
            return None
        by_measure = {UNITS[name].measure: name for name in (*of_column, *units)}
        total += converted(float(part[1].replace(",", ".")), by_measure.values())
    return total


@lru_cache(maxsize=1)
def _patterns() -> dict[str, re.Pattern[str]]:
    """A unit is a word of its own, though a sign such as % or / may touch the word before it."""
    return {
        name: re.compile(rf"(?:(?<![^\W_])(?<!\d[,.])|(?<!\d)(?=\W))(?:{spelling})(?:(?![^\W_])|(?<=\W))")
        for name, spelling in _SPELLINGS.items()
    }
