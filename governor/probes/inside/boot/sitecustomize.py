"""Alone in a folder on PYTHONPATH: starts the probes, then makes way for the program's own sitecustomize.

Python 2 reads this file too, and any module imported here could hide one of the program's.
"""

import os
import sys


def _start_probes(folder):
    # type: (str) -> None
    name = "_governor_probes"
    if name not in sys.modules:
        package = sys.modules[name] = type(sys)(name)
        package.__path__ = [folder]
        __import__(name + ".imports", fromlist=["watch"]).watch()


def _run():
    # type: () -> None
    here = os.path.dirname(os.path.abspath(__file__))
    sys.path[:] = [entry for entry in sys.path if os.path.abspath(entry) != here]
    sys.path_importer_cache.pop(here, None)
    if sys.hexversion >= 0x03060000:
        try:  # noqa: SIM105
            _start_probes(os.path.dirname(here))
        except Exception:  # with no way to tell governor, which will say that no Python was heard from
            pass
    # Python 2 empties a module when its last reference goes.
    _this_module = sys.modules.pop("sitecustomize")
    # If there is none, `site` expects this ImportError.
    __import__("sitecustomize")


if __name__ == "sitecustomize":
    _run()
