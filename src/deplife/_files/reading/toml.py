"""Basis and model files: TOML read into typed sections, with errors that name the key."""

import datetime
import json
import math
import numbers
import re
import tomllib
import types
import typing
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

import msgspec

from deplife._base.errors import InputError, suggestion
from deplife._base.quantities import RATIO, Quantity
from deplife._files.grids.encoding import decode
from deplife._files.inputs import PathLike, read_bytes
from deplife._files.options import ReadOptions, given

FORMAT = 1
MAX_BYTES = 16 << 20
MAX_DEPTH = 64

_T = TypeVar("_T")
_WORDS = {
    "float": "a number",
    "int": "a whole number",
    "str": "text in quotes",
    "bool": "true or false",
    "array": "a list in [ ]",
    "object": "a table of keys",
    "date": "a date such as 2024-12-31",
}
_SYNTAX_HINTS = (
    (r"[“”‘’„]", 'use plain quotes, ", not curly ones'),
    (r"=\s*[-+]?[\d.,]+\s*%", 'write a percentage as 0.03 or as "3%"'),
    (r"=\s*[-+]?\d[\d.]*[, ]\d", "write numbers with a decimal point and no thousands separator"),
    (r"=\s*[-+]?\.\d", "write a 0 before the decimal point"),
    (r'=\s*"[^"]*\\', "write a path with / or in single quotes"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*[^\W\d]", "put text in quotes"),
    (r"^[^=]*:", "write key = value"),
)


class Section(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    """The base of a table of keys in a TOML file."""


class ReadKeys(Section, kw_only=True):
    """The table [read], and the base of any table that names a file."""

    columns: dict[str, str | int] = {}
    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    ignore: list[str] | str = []
    units: dict[str, str] = {}
    codes: dict[str, dict[str, str | int | float] | str] = {}
    hidden: str | None = None
    totals: str | None = None
    pattern: str | None = None

    def __post_init__(self) -> None:
        self.options()

    def options(self) -> ReadOptions:
        return ReadOptions(**{name: getattr(self, name) for name in ReadKeys.__struct_fields__})


def read_keys(options: ReadOptions | None) -> dict[str, Any]:
    """`options` as the table [read]."""
    return {name: value for name, value in given(options).items() if name in ReadKeys.__struct_fields__}


class Rate(float):
    """As the type of a field: a rate written as 0.03 or "3%", where 3 is refused as a likely 3%."""

    marked = False

    def checked(self, name: str, quantity: Quantity) -> float:
        """The rate, with a warning if it has no % sign and an unlikely size."""
        if not self.marked:
            quantity.check(name, self, f'if not, write "{100 * self:g}%"')
        return float(self)


def rate(name: str, value: object, quantity: Quantity = RATIO) -> float:
    """A rate written as 0.03 or "3%"."""
    try:
        return _rate(value).checked(name, quantity)
    except ValueError as error:
        raise InputError(f"{name} is {_shown(value)}; {error}") from None


def read_toml(path: PathLike, schema: type[_T]) -> _T:
    """A TOML file as an instance of `schema`."""
    return convert(load_toml(path), schema, where=str(path))


def load_toml(path: PathLike) -> dict[str, Any]:
    """A TOML file's keys, without `format`, which is checked."""
    source, data = read_bytes(path, limit=MAX_BYTES, what="a TOML file")
    if b"\0" in data[:2000] and data.startswith((b"PK", b"PAR1", b"\xd0\xcf")):
        raise InputError(f"{source.name} is a workbook or another binary file; expected TOML text")
    text = decode(data, source.name, remedy="save it again as UTF-8")
    # Pasting from a document or a web page brings spaces that TOML does not know.
    text = re.sub(r"(?m)^\xa0[\xa0 ]*|\xa0+(?==|$)|(?<==)\xa0+", " ", text)
    source.text = text
    try:
        content = tomllib.loads(text)
        _check_values(content, source.name, "", 0)
    except RecursionError:
        raise InputError(f"{source.name} nests more than {MAX_DEPTH} levels deep") from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(_syntax_message(source.name, text, str(error))) from None
    version = content.pop("format", FORMAT)
    if type(version) is not int or version != FORMAT:
        later = (
            "; the file needs a later deplife"
            if type(version) is int and version > FORMAT
            else ", without quotes" * isinstance(version, str)
        )
        raise InputError(f"{source.name}: format is {_shown(version)}; expected {FORMAT}{later}")
    return content


def convert(data: object, schema: type[_T], *, where: str = "", at: str = "") -> _T:
    """`data` as an instance of `schema`. `where` names the file, and `at` the key that `data` is under."""
    try:
        return msgspec.convert(data, schema, dec_hook=_custom)
    except msgspec.ValidationError as error:
        message = _explain(data, schema, at, str(error))
        raise InputError(f"{where}: {message}" if where else message) from None


def toml_text(content: Mapping[str, Any]) -> str:
    """`content` as TOML. Keys whose value is None are left out; floats keep every digit."""
    return "\n".join(_table_lines(content, "")).lstrip("\n") + "\n"


def _rate(value: object) -> Rate:
    if isinstance(value, Rate):
        return value
    if isinstance(value, str):
        match = re.fullmatch(r"\s*(%?)\s*([-+]?(?:\d+[.,]?\d*|[.,]\d+))\s*(%?)\s*", value)
        if match and len(match[1] + match[3]) == 1:
            percentage = Rate(match[2].replace(",", ".") + "e-2")
            percentage.marked = True
            return percentage
    elif isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
        x = float(value)
        if abs(x) < 1:
            return Rate(x)
        raise ValueError(f'that would be {100 * x:g}%. For {x:g}% write {x / 100:g} or "{x:g}%"')
    raise ValueError('expected a rate such as 0.03 or "3%"')


def _custom(kind: type, value: object) -> object:
    if kind is Rate:
        return _rate(value)
    raise TypeError(f"expected {kind.__name__}")


def _check_values(value: object, name: str, at: str, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise RecursionError
    if isinstance(value, float) and math.isnan(value):
        raise InputError(f"{name}: {at} is nan; expected a number")
    if isinstance(value, int) and abs(value) >= 2**63:
        raise InputError(f"{name}: {at} is too large for a whole number")
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            _check_values(item, name, _below(at, key), depth + 1)


def _syntax_message(name: str, text: str, complaint: str) -> str:
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", complaint)
    if place is None:
        return f"{name} is not valid TOML: {complaint}"
    lines = text.rstrip().split("\n")
    number = min(int(place[1] or len(lines)), len(lines))
    line, cause = lines[number - 1].strip()[:100], complaint[: place.start()]
    if "overwrite" in cause or "twice" in cause:
        hint = "this key or table is given twice"
    else:
        hints = (hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line))
        hint = next(hints, cause[:1].lower() + cause[1:])
    return f"{name}, line {number}: {line!r} is not valid TOML; {hint}"


def _below(at: str, key: str | int) -> str:
    """The path of a key, or of a list's entry counted from 1."""
    return f"{at}[{key + 1}]" if isinstance(key, int) else f"{at}.{key}" if at else key


def _explain(value: Any, schema: Any, at: str, complaint: str) -> str:
    """Descend to the value at fault: msgspec's own message leaves out the keys of dicts, and near misses."""
    members = _members(schema)
    sections = [
        member for member in members if isinstance(member, type) and issubclass(member, msgspec.Struct)
    ]
    children: list[tuple[Any, Any, Any]] = []
    if isinstance(value, dict) and sections:
        section, tag = sections[0], sections[0].__struct_config__.tag_field
        if tag is not None and (tag in value or len(sections) > 1):
            tagged = {str(section.__struct_config__.tag): section for section in sections}
            if tag not in value:
                return f"{_below(at, tag)} is missing; expected one of {', '.join(map(repr, tagged))}"
            if str(value[tag]) not in tagged:
                return f"{_below(at, tag)} is {_shown(value[tag])}; {suggestion(value[tag], tagged)}"
            section = tagged[str(value[tag])]
        fields = {field.encode_name: field for field in msgspec.structs.fields(section)}
        for key in value:
            if key not in fields and key != tag:
                return f"unknown key {_below(at, str(key))}; {suggestion(key, fields)}"
        for key, field in fields.items():
            if field.required and key not in value:
                return f"{_below(at, key)} is missing"
        children = [(key, item, fields[key].type) for key, item in value.items() if key != tag]
    else:
        children = [child for member in members for child in _entries(value, member)]
    for key, item, kind in children:
        try:
            msgspec.convert(item, kind, dec_hook=_custom)
        except msgspec.ValidationError as error:
            return _explain(item, kind, _below(at, key), str(error))
    return _plain_complaint(value, members, at, complaint.partition(" - at `")[0])


def _members(schema: Any) -> list[Any]:
    origin, arguments = typing.get_origin(schema), typing.get_args(schema)
    if origin is typing.Annotated:
        return _members(arguments[0])
    if origin in (typing.Union, types.UnionType):
        return [member for argument in arguments for member in _members(argument)]
    return [schema]


def _entries(value: Any, schema: Any) -> list[tuple[Any, Any, Any]]:
    """Each entry of a dict or a list with its key and the type that it should have."""
    origin, arguments = typing.get_origin(schema), typing.get_args(schema)
    if isinstance(value, dict) and origin in (dict, Mapping):
        return [(str(key), item, arguments[1]) for key, item in value.items()]
    if isinstance(value, list) and origin in (list, tuple, Sequence):
        kinds = arguments if origin is tuple and ... not in arguments else arguments[:1] * len(value)
        return [(i, item, kind) for i, (item, kind) in enumerate(zip(value, kinds, strict=False))]
    return []


def _plain_complaint(value: object, members: list[Any], at: str, complaint: str) -> str:
    words = [
        str(word) for m in members if typing.get_origin(m) is typing.Literal for word in typing.get_args(m)
    ]
    if words and complaint.startswith("Invalid enum"):
        complaint = suggestion(value, words)
    elif match := re.match(r"Expected `([^`]+)`(.*?)(, got .*)?$", complaint):
        kinds = [_WORDS.get(kind, kind) for kind in match[1].split(" | ") if kind != "null"]
        complaint = f"expected {' or '.join(kinds)}{match[2]}"
        if isinstance(value, str) and re.fullmatch(r"[-+\d.e]+", value) and "number" in complaint:
            complaint += ", without quotes"
    elif isinstance(value, dict):  # raised by a section's own __post_init__
        return f"{at}: {complaint}" if at else complaint
    return f"{at or 'the content'} is {_shown(value)}; {complaint}"


def _shown(value: object) -> str:
    if isinstance(value, dict):
        return "a table"
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _table_lines(content: Mapping[str, Any], at: str) -> Iterator[str]:
    def is_list_of_tables(value: object) -> bool:
        return isinstance(value, list | tuple) and bool(value) and all(isinstance(v, Mapping) for v in value)

    for key, value in content.items():
        if not (value is None or isinstance(value, Mapping) or is_list_of_tables(value)):
            yield f"{_key(key)} = {_value(value)}"
    for key, value in content.items():
        path = _below(at, _key(key))
        if isinstance(value, Mapping):
            if not value or not all(isinstance(item, Mapping) for item in value.values()):
                yield f"\n[{path}]"
            yield from _table_lines(value, path)
        elif is_list_of_tables(value):
            for item in value:
                yield f"\n[[{path}]]"
                yield from _table_lines(item, path)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, int | float):
        return repr(float(value) if isinstance(value, float) else value)
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, Mapping):
        pairs = (f"{_key(key)} = {_value(item)}" for key, item in value.items() if item is not None)
        return "{ " + ", ".join(pairs) + " }"
    return "[" + ", ".join(map(_value, value)) + "]"
