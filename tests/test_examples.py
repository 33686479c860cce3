"""Every public class and function has an example in its docstring, and every example runs."""

import doctest
import importlib
import inspect
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import deplife

PARTS = {name: getattr(deplife, name) for name in deplife.__all__ if inspect.ismodule(getattr(deplife, name))}
MODULES = [deplife, *PARTS.values(), importlib.import_module("deplife.risk.premiums")]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if callable(getattr(module, name))
}
NAMES = {"deplife": deplife, "np": np, "pd": pd, "d": deplife.distributions, **PARTS}


def docstrings(thing):
    """Its own, then its methods', which doctest misses once a class goes by its package's name."""
    yield thing.__doc__ or ""
    if inspect.isclass(thing):
        for member in vars(thing).values():
            if isinstance(member, property | classmethod | staticmethod) or inspect.isfunction(member):
                yield member.__doc__ or ""


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    assert ">>> " in next(docstrings(PUBLIC[name])), "the docstring has no example"
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    with warnings.catch_warnings():
        for text in docstrings(PUBLIC[name]):
            runner.run(doctest.DocTestParser().get_doctest(text, dict(NAMES), name, None, 0))
    plt.close("all")
    assert runner.failures == 0
