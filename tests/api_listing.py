"""Writes docs/api.md from the code: python -m tests.api_listing"""

import dataclasses
import functools
import importlib
import inspect

from tests.support import ROOT

PAGE = ROOT / "docs" / "api.md"
PARTS = [
    "",
    ".life",
    ".copulas",
    ".distributions",
    ".risk",
    ".risk.premiums",
    ".reserving",
    ".dfa",
    ".io",
    ".plots",
    ".datasets",
]
INTRODUCTION = """# API

Every public name; all else is private. `help()` gives a name's full description. A class lists what it
adds to the public class that it derives from. `python -m tests.api_listing` writes this page from the code.

All parts follow the same rules:

- Models and results are immutable and can be pickled. `summary()` gives text, and `to_frame()` a DataFrame.
- Arguments broadcast as in NumPy, and scalars give a scalar.
- `rng=` takes an integer or a NumPy `Generator`, `progress=` a function of the work done and the total,
  `options=` an `io.ReadOptions`, and `client=` a Dask client.
- Bad input raises `InputError`, a fit that fails raises `ConvergenceError`, and a doubtful result warns with
  `DeplifeWarning`.
"""


def signature(function):
    shown = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and not any(word.startswith("*") for word in shown):
            shown.append("*")
        if parameter.name not in ("self", "cls") and not parameter.name.startswith("_"):
            stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
            default = getattr(parameter.default, "__name__", None) or repr(parameter.default)
            default = "…" if default.startswith("<") or len(default) > 24 else default
            shown.append(
                stars + parameter.name + ("" if parameter.default is parameter.empty else f"={default}")
            )
    return f"({', '.join(shown).removesuffix(', *')})"


def first_paragraph(thing):
    return " ".join((inspect.getdoc(thing) or "").split("\n\n")[0].split())


def members(cls, public):
    bases = [base for base in cls.__mro__ if base.__module__.startswith("deplife")]
    listed_elsewhere = {base for parent in bases[1:] if parent in public for base in parent.__mro__}
    own = [base for base in bases if base not in listed_elsewhere]
    inherited = {
        name for base in listed_elsewhere for name in [*vars(base), *vars(base).get("__annotations__", ())]
    }
    names = {name for base in own for name in [*vars(base), *inspect.get_annotations(base)]} - inherited
    attributes, methods = [], []
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(cls, name, None)
        if inspect.isroutine(member) and not isinstance(member, functools.cached_property):
            methods.append(f"  - `{name}{signature(member)}`")
        else:
            attributes.append(f"`{name}`")
    return [f"  - {', '.join(attributes)}"] * bool(attributes) + methods


def is_made_by_users(cls):
    result = dataclasses.is_dataclass(cls) and hasattr(cls, "summary") and hasattr(cls, "to_frame")
    result |= cls.__name__ in ("GoodnessOfFit", "RequiredEquity")
    return not (result or inspect.isabstract(cls) or issubclass(cls, BaseException))


def listing():
    modules = [importlib.import_module(f"deplife{part}") for part in PARTS]
    things = {module: {name: getattr(module, name) for name in sorted(module.__all__)} for module in modules}
    public = {thing for names in things.values() for thing in names.values() if inspect.isclass(thing)}
    lines = [INTRODUCTION]
    for module, names in things.items():
        lines += [f"## {module.__name__}", ""]
        for name, thing in names.items():
            if inspect.isclass(thing):
                parent = next(
                    (f" (from `{base.__name__}`)" for base in thing.__mro__[1:] if base in public), ""
                )
                called = signature(thing) if is_made_by_users(thing) else ""
                lines += [
                    f"- **`{name}{called}`**{parent}: {first_paragraph(thing)}",
                    *members(thing, public),
                ]
            elif callable(thing):
                lines.append(f"- **`{name}{signature(thing)}`**: {first_paragraph(thing)}")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(listing(), encoding="utf-8")
