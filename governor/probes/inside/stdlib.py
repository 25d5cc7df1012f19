"""Python's own compiled modules, even where the program has one of the same name."""

import sys
from importlib.machinery import BuiltinImporter, PathFinder
from typing import Any


def compiled(name: str) -> Any:
    """A private copy, so that the program's own import still finds what it would have found."""
    folders = [folder for folder in sys.path if str(folder).endswith("lib-dynload")]
    spec: Any = BuiltinImporter.find_spec(name) or PathFinder.find_spec(name, folders)
    if spec is None:
        return __import__(name)
    before = sys.modules.get(name)
    module = spec.loader.create_module(spec)
    spec.loader.exec_module(module)
    # Older ones enter themselves.
    if before is None:
        sys.modules.pop(name, None)
    else:
        sys.modules[name] = before
    return module
