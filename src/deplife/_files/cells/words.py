"""Words that stand for a value, in English, Turkish, Hungarian, German, French and Spanish."""

from collections.abc import Collection, Mapping

from deplife._files.cells import units
from deplife._files.cells.columns import key

SEXES = ("male", "female")


def _lookup(*groups: str) -> dict[str, int]:
    return {key(word): code for code, words in enumerate(groups) for word in words.split()}


SEX_CODES = _lookup(
    "m male males man men mr erkek bay férfi männlich maennlich mann herr homme masculin hombre "
    "masculino varón",
    "f female females woman women w mrs ms miss kadın bayan nő weiblich frau femme féminin mujer femenino",
)
# "I" and "H" are left out: they are yes in Hungarian and no in Turkish, but also much else.
FLAG_CODES = _lookup(
    "0 no n false f hayır yanlış nem hamis nein falsch non faux falso",
    "1 yes y true t evet doğru igen igaz ja wahr oui vrai sí verdadero",
)
DASHES = ("-", "–", "—", "--")

_IN_ENGLISH = {
    "life": "lifetime, for life, whole of life, wl, ömür boyu, ömür, életfogytig, élethosszig, lebenslang, "
    "lebenslänglich, viager, viagère, à vie, vie entière, vitalicio, vitalicia",
    "nil": "none, zero, level, flat, yok, nincs, keine, kein, aucun, aucune, néant, ninguno, ninguna",
    "annuity": "anüite, irat, járadék, életjáradék, rente, leibrente, renta, anualidad",
    "insurance": "assurance, sigorta, biztosítás, versicherung, seguro",
    "endowment": "karma, vegyes, gemischte versicherung, mixte, mixto, dotal",
    "advance": "peşin, dönem başı, előleges, vorschüssig, à échoir, d'avance, anticipada, prepagable",
    "arrears": "dönem sonu, utólagos, nachschüssig, à terme échu, échu, vencida, pospagable",
    "joint": "birleşik, együttes, verbunden, conjoint, conjunta",
    "last": "son hayatta kalan, utolsó túlélő, letztlebender, dernier survivant, último superviviente",
}
_ENGLISH = {key(word): english for english, words in _IN_ENGLISH.items() for word in words.split(",")}
_FREQUENCIES = {
    "per_year": "yearly",
    "per_half_year": "half-yearly",
    "per_quarter": "quarterly",
    "per_month": "monthly",
    "per_fortnight": "fortnightly",
    "per_week": "weekly",
    "years": "yearly",
    "quarters": "quarterly",
    "months": "monthly",
    "weeks": "weekly",
}
_INITIALS = {"m": "monthly", "q": "quarterly", "w": "weekly", "y": "yearly", "hy": "halfyearly"}
# In Turkish A is monthly and H weekly.
_BESIDE_ENGLISH = {"a": "yearly", "h": "halfyearly", "s": "halfyearly", "sa": "halfyearly"}


def in_english(word: str, others: Collection[str] = ()) -> str:
    """The key of a word's usual English form. `others` are the words of the same column."""
    own, (rest, stated) = key(word), units.in_header(word)
    if len(stated) == 1 and stated[0] in _FREQUENCIES and not any(map(str.isalnum, rest)):
        return key(_FREQUENCIES[stated[0]])
    if own in _BESIDE_ENGLISH and {"m", "q"}.intersection(map(key, others)):
        return _BESIDE_ENGLISH[own]
    return _INITIALS.get(own) or _ENGLISH.get(own, own)


def sex_codes(first: Collection[str]) -> Mapping[str, int]:
    """The words and initials for the sexes, in the language that the `first` cells of a column show."""
    seen = set(map(key, first))
    if "n" in seen and "m" not in seen:  # férfi, nő
        return SEX_CODES | {"f": 0, "n": 1}
    if "h" in seen and "f" not in seen:  # hombre, mujer
        return SEX_CODES | {"h": 0, "m": 1, "e": 0, "k": 1}
    return SEX_CODES | {"e": 0, "k": 1} | ({"h": 0} if "h" in seen or "m" not in seen else {})
