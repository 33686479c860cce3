"""The stubs of the compiled module against the module itself.

mypy's stubtest cannot read pybind11's signatures, which are in the docstrings.
"""

import ast
import re
from pathlib import Path

import pytest

import deplife
from deplife._base.runtime import core

STUBS = sorted((Path(deplife.__file__).parent / "_core").glob("*.pyi"))


def public(names):
    return {name for name in names if not name.startswith("_")}


def declared(body):
    nodes = {}
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            nodes[node.name] = node
        elif isinstance(node, ast.AnnAssign):
            nodes[node.target.id] = node
        elif isinstance(node, ast.ImportFrom):
            nodes |= {alias.asname: node for alias in node.names if alias.asname}
    return nodes


def bound_arguments(function):
    """The names in pybind11's signature, or None where the binding gives none."""
    inside = function.__doc__.splitlines()[0].partition("(")[2].rpartition(") ->")[0]
    names = re.findall(r"(?:^|, )(\w+): ", re.sub(r'"[^"]*"', "", inside))
    return [None if re.fullmatch(r"arg\d+", name) else name for name in names]


def compare(body, runtime):
    nodes = declared(body)
    automatic = {"name", "value", *runtime.__members__} if hasattr(runtime, "__members__") else set()
    assert public(nodes) - automatic == public(vars(runtime)) - automatic, runtime
    for name, node in nodes.items():
        if isinstance(node, ast.ClassDef) and not name.startswith("_"):
            compare(node.body, getattr(runtime, name))
        elif isinstance(node, ast.FunctionDef) and not node.decorator_list:
            stated = [
                argument.arg for argument in (*node.args.posonlyargs, *node.args.args, *node.args.kwonlyargs)
            ]
            bound = bound_arguments(getattr(runtime, name))
            assert len(stated) == len(bound), name
            assert stated == [own or theirs for own, theirs in zip(bound, stated, strict=True)], name


@pytest.mark.parametrize("stub", STUBS, ids=lambda stub: stub.stem)
def test_a_stub_matches_its_module(stub):
    runtime = core if stub.stem == "__init__" else getattr(core, stub.stem)
    compare(ast.parse(stub.read_text(encoding="utf-8")).body, runtime)
