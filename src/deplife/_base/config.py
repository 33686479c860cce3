"""The number of threads and the instruction set that the compiled core uses."""

from deplife._version import __version__


def set_threads(n: int | None) -> None:
    """Use `n` threads from now on; None returns to `DEPLIFE_THREADS`, or one for each usable CPU.

    Results never depend on the number of threads.

    >>> deplife.set_threads(1)
    """
    from deplife._base import checks, runtime

    count = runtime.default_threads() if n is None else checks.integer("n", n, minimum=1, maximum=1024)
    runtime.core.set_threads(count)


def show_config() -> None:
    """Print the version, the instruction set in use and those available, and the number of threads.

    >>> deplife.show_config()
    deplife ...
    """
    import platform

    from deplife._base.runtime import core

    facts = {
        "deplife": __version__,
        "python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "instruction set": f"{core.instruction_set()} (available: {', '.join(core.instruction_sets())})",
        "threads": core.threads(),
        **core.build_info(),
    }
    for name, value in facts.items():
        print(f"{name:<16} {value}")
