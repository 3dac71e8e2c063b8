"""The kernels were built as the environment asked, and their stubs describe them."""

import ast
import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from yt_halofinders._kernels.core.array_views import checks_bounds

ONE_ROW_TOO_FAR = """
import numpy as np
from yt_halofinders._kernels.groups.member_lists import sort_members
from yt_halofinders._kernels.core.threads import Threads
from yt_halofinders._kernels.core.points import PointSet

points = PointSet(np.zeros((100, 3)), [np.inf] * 3)
sort_members(points, np.arange(101), np.array([0, 101]), Threads(1))
"""


@pytest.mark.slow
@pytest.mark.skipif(not os.environ.get("YT_HALOFINDERS_CHECKS"), reason="an unchecked build")
def test_a_checked_build_stops_at_a_bad_index():
    assert checks_bounds()
    result = subprocess.run([sys.executable, "-c", ONE_ROW_TOO_FAR], capture_output=True, text=True)
    assert result.returncode != 0
    assert "index 100 is outside 100" in result.stderr


ROOT = Path(__file__).parents[2]
KERNELS = sorted(
    path.relative_to(ROOT / "cython_src") for path in (ROOT / "cython_src").rglob("*.pyx")
)


def parameters_in_cython(text, name):
    """Return the names of a def's parameters, each with whether it has a default."""
    inside = re.search(rf"def {name}\((.*?)\):\s*(#.*?)?$", text, re.DOTALL | re.MULTILINE)[1]
    parts = re.sub(r"\([^()]*\)|\[[^][]*\]| not None", "", inside).split(",")
    return [(each.split("=")[0].split()[-1], "=" in each) for each in parts if each.strip(" \n*")]


def parameters_in_stub(node):
    names = [each.arg for each in node.args.args]
    required = len(names) - len(node.args.defaults)
    rest = [(f"*{node.args.vararg.arg}", False)] if node.args.vararg else []
    keywords = zip(node.args.kwonlyargs, node.args.kw_defaults, strict=True)
    return [
        *((name, at >= required) for at, name in enumerate(names)),
        *rest,
        *((each.arg, default is not None) for each, default in keywords),
    ]


@pytest.mark.parametrize("source", KERNELS, ids=str)
def test_each_stub_matches_its_built_module(source):
    name = ".".join(["yt_halofinders._kernels", *source.with_suffix("").parts])
    module, text = importlib.import_module(name), (ROOT / "cython_src" / source).read_text()
    stub = ROOT / "yt_halofinders/_kernels" / source.with_suffix(".pyi")
    nodes = ast.parse(stub.read_text()).body if stub.exists() else []
    built = {
        key
        for key, value in vars(module).items()
        if getattr(value, "__module__", None) == name and not key.startswith("_")
    }
    assert {node.name for node in nodes if hasattr(node, "name")} == built
    for node in nodes:
        if isinstance(node, ast.AnnAssign):
            assert hasattr(module, node.target.id)
        elif isinstance(node, ast.FunctionDef):
            assert parameters_in_stub(node) == parameters_in_cython(text, node.name), node.name
        elif isinstance(node, ast.ClassDef):
            body = text[text.index(f"class {node.name}") :]
            for member in node.body:
                key = getattr(member, "name", None) or member.target.id
                assert hasattr(getattr(module, node.name), key), key
                if isinstance(member, ast.FunctionDef) and not member.decorator_list:
                    key = "__c?init__" if key == "__init__" else key
                    assert parameters_in_stub(member) == parameters_in_cython(body, key), key
