"""The three things that may happen to an input. A silently different number is none of them."""

import warnings

import numpy as np
import pytest

from deplife import DeplifeWarning, InputError


def right(call, expected, rel=1e-9):
    """An ordinary input gives the expected value."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeplifeWarning)
        np.testing.assert_allclose(call(), expected, rtol=rel)


def quiet(call):
    """A clean input raises no warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", DeplifeWarning)
        return call()


def right_or_told(call, expected, naming, rel=1e-9):
    """An ambiguous input gives the expected value, or an error or a warning with a word of `naming`.

    With `expected=None` no value is right, and only the message will do.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            value = call()
        except InputError as error:
            said, value = str(error), "a refusal"
        else:
            if expected is not None and np.allclose(value, expected, rtol=rel, atol=0):
                return
            said = " ".join(str(w.message) for w in caught if issubclass(w.category, DeplifeWarning))
    if not any(word.lower() in said.lower() for word in naming):
        pytest.fail(f"got {value}, expected {expected}; the message {said!r} names none of {naming}")
