"""The compiled core, set up from the environment. Every part imports `core` from here."""

import os

from deplife import _core as core
from deplife._base.errors import InputError

__all__ = ["core", "default_threads"]


def default_threads() -> int:
    text = os.environ.get("DEPLIFE_THREADS", "").strip()
    if not text:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not (text.isdecimal() and 1 <= int(text) <= 1024):
        raise InputError(f"DEPLIFE_THREADS is {text!r}; expected a whole number from 1 to 1,024")
    return int(text)


def _instruction_set() -> str:
    available = core.instruction_sets()
    name = os.environ.get("DEPLIFE_SIMD", "").strip().lower() or available[-1]
    if name not in available:
        raise InputError(f"DEPLIFE_SIMD is {name!r}; this CPU and build offer {', '.join(available)}")
    return name


core.set_instruction_set(_instruction_set())
core.set_threads(default_threads())
