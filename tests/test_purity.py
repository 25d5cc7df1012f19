"""The model, the fitting and the control loop do no I/O, and the client needs only the standard library."""

import ast
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[1]

PURE = {f"governor.{name}" for name in ("model", "fitting", "control", "base.errors", "base.names", "base.problems")}
PURE_IMPORTS = {
    *PURE,
    *("__future__", "abc", "array", "bisect", "collections", "contextlib", "copy", "dataclasses", "enum"),
    *("functools", "heapq", "itertools", "math", "operator", "re", "statistics", "typing", "weakref"),
    *("numpy", "pydantic", "scipy.linalg", "scipy.optimize", "scipy.special"),
}
CLIENT_IMPORTS = {"json", "logging", "os", "re", "select", "socket", "threading", "time", "typing", "weakref"}
BARRED_BUILTINS = {"open", "print", "input", "exec", "eval", "__import__"}


def within(name, packages):
    return any(f"{name}.".startswith(f"{package}.") for package in packages)


def trespasses(source, allowed):
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{'.' * node.level}{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Name) and node.id in BARRED_BUILTINS:
            names.append(node.id)
    return {name for name in names if not within(name, allowed)}


@pytest.mark.parametrize("package", sorted(PURE))
def test_pure_code_uses_only_what_is_allowed(package):
    path = CHECKOUT / package.replace(".", "/")
    for file in list(path.rglob("*.py")) or [path.with_suffix(".py")]:
        assert not trespasses(file.read_text(encoding="utf-8"), PURE_IMPORTS), file


@pytest.mark.parametrize(("name", "allowed"), [("client.py", {*CLIENT_IMPORTS, "open"}), ("__init__.py", set())])
def test_what_an_application_imports_uses_only_what_is_allowed(name, allowed):
    assert not trespasses((CHECKOUT / "governor" / name).read_text(encoding="utf-8"), allowed)


def test_the_check_can_fail():
    source = "import math, sqlite3\ndef f():\n    from governor.base import files, errors\n    print(open('x'))"
    assert trespasses(source, PURE_IMPORTS) == {"sqlite3", "governor.base.files", "print", "open"}
