"""The compiled core, set up from the environment. Every part imports `core` from here."""

import hashlib
import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from deplife import _core as core
from deplife._base.errors import InputError

__all__ = ["build_id", "core", "default_threads", "source_id"]


@cache
def build_id() -> str:
    """A hash of the compiled core and the Python sources, which changes with any correction to either."""
    digest = hashlib.sha256(source_id().encode())
    digest.update(Path(core.__file__).read_bytes())
    return digest.hexdigest()[:16]


@cache
def source_id() -> str:
    """A hash of the Python sources alone, which the builds of one release share on all platforms."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        digest.update(name.encode() + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def default_threads() -> int:
    text = os.environ.get("DEPLIFE_THREADS", "").strip()
    if not text:
        cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return max(math.ceil(min(cpus, cpu_quota())), 1)
    if not (text.isdecimal() and 1 <= int(text) <= 1024):
        raise InputError(f"DEPLIFE_THREADS is {text!r}; expected a whole number from 1 to 1,024")
    return int(text)


def cpu_quota(root: Path = Path("/")) -> float:
    """The CPUs' worth of time that this process's control group and those above it allow."""
    try:
        entries = [line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()]
    except (OSError, UnicodeError):
        return math.inf
    quotas = [math.inf]
    for _, controllers, group in (entry for entry in entries if len(entry) == 3):
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)  # v1, v2
        own = Path(group.lstrip("/"))
        # A container may see its own group at the top, under the name that it has outside.
        for mount in {controllers, controllers and "cpu"}:
            for level in (own, *own.parents):
                with suppress(OSError, ValueError, ZeroDivisionError):  # no limit is "max", or -1
                    texts = [(root / "sys/fs/cgroup" / mount / level / name).read_text() for name in files]
                    quota, period = map(int, " ".join(texts).split())
                    quotas += [quota / period] if quota > 0 else []
    return min(quotas)


def _instruction_set() -> str:
    available = core.instruction_sets()
    name = os.environ.get("DEPLIFE_SIMD", "").strip().lower() or available[-1]
    if name not in available:
        raise InputError(f"DEPLIFE_SIMD is {name!r}; this CPU and build offer {', '.join(available)}")
    return name


core.set_instruction_set(_instruction_set())
core.set_threads(default_threads())
