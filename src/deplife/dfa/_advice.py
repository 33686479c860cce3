"""The readers advise in the options of their own commands. In a model file, the remedy is a key."""

import json
import re
from contextlib import AbstractContextManager

from deplife._base.errors import reworded

_TYPED = r"""(?:'[^']*'|"[^"]*"|[^\s'",;)]|,(?=\S))+(?<!\.)"""
_PROSE = r"(?!(?:it|them|the|that|to|or|if|and|for|says|--\S+)(?!\w))"
_OPTION = re.compile(rf"(?<![\w-])--([a-z][a-z-]*)(?: {_PROSE}({_TYPED}))?")
_PHRASES = {
    r"--cumulative or --incremental": "cumulative = true or cumulative = false",
    r"--valuation-date, or (?=valuation_date)": "",
    r" \(in Python, read_transactions\)": ", with transactions in place of triangles",
    r" \((in Python,|--ages,)[^)]*\)": "",
    r'(?<=") \(--[^)]*\)': "",
    r"(\.upper\(\)|\w+=\w*( when reading)?,) or (?=--)": "",
    r"--ignore (?=(it|them|the|that)\b)": "use the key ignore to leave ",
    r"--upper\b": "upper = true",
    r"--no-premium\b": "premium = false",
}
_TABLES = {"column": "columns", "unit": "units", "codes": "codes", "where": "where"}
_READING = (
    "ignore",
    "sheet",
    "encoding",
    "separator",
    "decimal",
    "date-order",
    "hidden",
    "totals",
    "pattern",
)
_TRIANGLES = ("origin", "date", "amount", "by", "period", "development-period", "absent", "repeated")
_KEYS = {"valuation-date": "valuation"} | {x: x.replace("-", "_") for x in _READING + _TRIANGLES}


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _as_key(match: re.Match[str]) -> str:
    option, typed = match.groups("")
    if option not in _TABLES and option not in _KEYS:
        return match[0]
    value = typed[1:-1] if typed[:1] in ("'", '"') and typed[0] == typed[-1] else typed
    comma = "," * match.string.startswith(" --", match.end())
    if option in _KEYS:
        return f"{_KEYS[option]} = {_quoted(value)}{comma}" if value else f"the key {_KEYS[option]}"
    name, equals, entry = value.partition("=")
    if not equals:
        return f"the key {_TABLES[option]} {typed}".rstrip()
    name = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _quoted(name)
    return f"{_TABLES[option]}.{name} = {_quoted(entry)}{comma}"


def _with_keys(message: str) -> str:
    for phrase, words in _PHRASES.items():
        message = re.sub(phrase, words, message)
    return _OPTION.sub(_as_key, message)


def advising_keys() -> AbstractContextManager[None]:
    """For reading a file that a table of keys names."""
    return reworded(_with_keys)
