"""The errors and the warning that every part raises."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_PASSED_OVER = ("deplife", "contextlib", "functools")
_WORDING: ContextVar[Callable[[str], str]] = ContextVar("wording", default=str)


class InputError(ValueError):
    """Bad input. The message names the argument, or the file, row and column, and what was expected.

    >>> life.Gompertz(mode=85, dispersion=0)
    Traceback (most recent call last):
    deplife.InputError: dispersion is 0; expected a finite number, at least 0.5 and at most 1000
    """

    __module__ = "deplife"


class ConvergenceError(RuntimeError):
    """A fit or a numerical method did not reach its answer.

    >>> try:
    ...     fitted = life.fit(datasets.path("couples.csv"))
    ... except deplife.ConvergenceError as error:
    ...     print("try another model:", error)
    """

    __module__ = "deplife"


class DeplifeWarning(UserWarning):
    """A result was computed but is doubtful. To stop at one instead:

    >>> import warnings
    >>> warnings.simplefilter("error", deplife.DeplifeWarning)
    """

    __module__ = "deplife"


def warn(message: str) -> None:
    """Issue a `DeplifeWarning` that points at the caller's line, however deep it arises."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and str(frame.f_globals.get("__name__")).partition(".")[0] in _PASSED_OVER:
        level, frame = level + 1, frame.f_back
    warnings.warn(_WORDING.get()(message), DeplifeWarning, stacklevel=level)


@contextmanager
def reworded(wording: Callable[[str], str]) -> Iterator[None]:
    """Pass each warning, and any `InputError`, through `wording`."""
    token = _WORDING.set(wording)
    try:
        yield
    except InputError as error:
        raise InputError(wording(str(error))) from None
    finally:
        _WORDING.reset(token)


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest right one, or all of them."""
    from difflib import get_close_matches

    known = list(choices)
    nearest = get_close_matches(str(word).lower(), known, n=1)
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    return "expected one of " + ", ".join(repr(choice) for choice in known)
