"""Finding a program's ROS 2 process, whose domain, workspace and user a subscriber has to share."""

from __future__ import annotations

import contextlib
import glob
import os
import shutil
from pathlib import Path
from typing import NamedTuple


class Setting(NamedTuple):
    environment: dict[str, str]
    pythons: list[str]  # that may have rclpy, likeliest first
    user: tuple[int, int] | None = None  # with its group, if it is not ours

    def become_user(self) -> None:
        """An environment is its owner's to write, so nothing runs in it with more rights than theirs."""
        if self.user:
            os.setgroups([])
            os.setgid(self.user[1])
            os.setuid(self.user[0])


def of_program(but_not: int | None) -> Setting | None:
    """That of the first of our descendants to have loaded ROS, whichever script has set it up."""
    import psutil  # not before the program has started, since it takes a while

    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error, OSError):
            if process.pid != but_not and b"/librcl.so" in Path(f"/proc/{process.pid}/maps").read_bytes():
                environment, ids = process.environ(), (process.uids().real, process.gids().real)
                first = os.path.join(process.cwd(), name) if "/" in (name := process.cmdline()[0]) else name
                return Setting(environment, _pythons(first, environment), None if ids[0] == os.getuid() else ids)
    return None


def our_own(argv: tuple[str, ...]) -> Setting:
    return Setting(dict(os.environ), _pythons(argv[0] if argv else "", dict(os.environ)))


def _pythons(program: str, environment: dict[str, str]) -> list[str]:
    names = [program] if os.path.basename(program).startswith("python") else []
    names += [
        "python3",
        "/usr/bin/python3",
        *sorted(glob.glob("/usr/bin/python3.[0-9]") + glob.glob("/usr/bin/python3.[0-9][0-9]")),
    ]
    return list(dict.fromkeys(filter(None, (shutil.which(name, path=environment.get("PATH")) for name in names))))
