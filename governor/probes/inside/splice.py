"""Timing a method that calls itself many times within each inference, as a PyTorch module's `__call__` does.

A wrapper would add a frame to each of those calls, at about 1 us apiece. So the method is compiled again from its own
source, between a few more statements. Its tracebacks and warnings stay as they were.
"""

import ast
import copy
import functools
import inspect
from typing import Any, Dict, Tuple

from .calls import FAILED, After, Before, thread

# torch.compile must meet nothing else of ours, whether it is reading the method or watching for frames to compile.
_AROUND = """
def make(_is_compiling, _set_watcher, _thread, _enter, _leave, _failed):
    def method():
        if not (_is_compiling() or _thread.inside):
            _watcher, _result = _set_watcher(None), None
            _state = _enter(({0}, *{1}), {2}) if _watcher is None else _set_watcher(_watcher)
            if _state is not None:
                try:
                    _thread.inside = True
                    return
                except:
                    _result = _failed
                    raise
                finally:
                    _thread.inside = False
                    _leave(_state, _result)
"""


def spliced(original: Any, around: Tuple[Before, After], is_compiling: Any, set_watcher: Any) -> Any:
    """Like `Runtime.wrap`'s wrapper, except that the result is not passed on. None if it cannot be made."""
    method = _parsed(original)
    if method is None:
        return None
    given = method.args
    tree: Any = ast.parse(_AROUND.format(given.args[0].arg, given.vararg.arg, given.kwarg.arg))
    for node in ast.walk(tree):
        for name in node._attributes:
            setattr(node, name, method.lineno if name.endswith("lineno") else 0)
    make = tree.body[0]
    check = make.body[0].body[0]
    check.body[-1].body[0].body[1:1] = copy.deepcopy(method.body)
    method.body.insert(0, check)
    make.body[0] = method
    made: Dict[str, Any] = {}
    make.body.append(ast.copy_location(ast.Return(ast.Name(method.name, ast.Load())), make))
    exec(compile(ast.fix_missing_locations(tree), original.__code__.co_filename, "exec"), original.__globals__, made)
    return functools.wraps(original)(made["make"](is_compiling, set_watcher, thread, *around, FAILED))


def _parsed(function: Any) -> Any:
    """With its true lines and columns, if it is a plain `def name(self, *args, **kwargs)` within a class."""
    if not inspect.isfunction(function) or function.__closure__ or vars(function):
        return None
    try:
        lines, first = inspect.getsourcelines(function)
        tree: Any = ast.parse("\n" * (first - 2) + "if 1:\n" + "".join(lines))
    except (OSError, SyntaxError):
        return None
    method = tree.body[0].body[0]
    if not isinstance(method, ast.FunctionDef) or method.name != function.__code__.co_name or method.decorator_list:
        return None
    given = method.args
    return method if len(given.args) == 1 and given.vararg and given.kwarg and not given.kwonlyargs else None
