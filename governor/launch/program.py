"""The user's program as our child, started with what it would have had without us."""

from __future__ import annotations

import contextlib
import os
import re
import signal
import sys
from pathlib import Path
from typing import Callable

from governor.base.errors import InputError
from governor.probes.offshoot import open_descriptors

# systemd names the process that its sockets and its watchdog are for.
_PID_VARIABLES = ("LISTEN_PID", "WATCHDOG_PID", "SYSTEMD_EXEC_PID")


def is_program(name: str) -> bool:
    """As `shutil.which` tells, whose import the program would have to wait for."""
    paths = [name] if "/" in name else [os.path.join(folder, name) for folder in os.get_exec_path()]
    return any(os.path.isfile(path) and os.access(path, os.X_OK) for path in paths)


def given_environment() -> dict[str, str]:
    """Ours, without the LC_CTYPE that Python sets for itself in the C locale."""
    environment = dict(os.environ)
    with contextlib.suppress(OSError):
        given = [each for each in Path("/proc/self/environ").read_bytes().split(b"\0") if each.startswith(b"LC_CTYPE=")]
        environment.pop("LC_CTYPE", None)
        if given:
            environment["LC_CTYPE"] = os.fsdecode(given[0].partition(b"=")[2])
    return environment


class Program:
    def __init__(
        self, argv: tuple[str, ...], environment: dict[str, str], fds: dict[int, int], reset_signals: Callable[[], None]
    ) -> None:
        self.returncode: int | None = None
        self.stopped_by: int | None = None
        ours = str(os.getpid())
        failure, report_failure = os.pipe()
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        try:
            self.pid = os.fork()
            if not self.pid:
                try:
                    for number, fd in fds.items():
                        os.dup2(fd, number)
                    own = {name: str(os.getpid()) for name in _PID_VARIABLES if environment.get(name) == ours}
                    reset_signals()
                    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
                    os.execvpe(argv[0], argv, {**environment, **own})
                except Exception as error:
                    os.write(report_failure, str(getattr(error, "strerror", None) or error).encode())
                finally:
                    os._exit(127)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            os.close(report_failure)
        with open(failure, "rb") as pipe:
            reason = pipe.read().decode()
        if reason:
            os.waitpid(self.pid, 0)
            raise InputError(f"Cannot run {argv[0]!a}: {reason}.", "Check that it is a program.")
        _let_go_of_inherited(our_arguments=sys.argv[: -len(argv)])

    def poll(self) -> None:
        while self.returncode is None:
            pid, status = os.waitpid(self.pid, os.WNOHANG | os.WUNTRACED | os.WCONTINUED)
            if not pid:
                return
            self.stopped_by = os.WSTOPSIG(status) if os.WIFSTOPPED(status) else None
            if os.WIFEXITED(status):
                self.returncode = os.WEXITSTATUS(status)
            elif os.WIFSIGNALED(status):
                self.returncode = -os.WTERMSIG(status)

    def pass_on(self, number: int, sent_to_whole_job: bool) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            if not sent_to_whole_job:
                os.kill(self.pid, number)
            elif os.getpgid(self.pid) == self.pid:  # it has made a job of its own, which it would have led anyway
                os.killpg(self.pid, number)


def _let_go_of_inherited(our_arguments: list[str]) -> None:
    """When the program closes its input, a lock or a pipe, the other side must see that, as it would without us."""
    named = re.findall(r"/(?:dev|proc/self)/fd/(\d+)", " ".join(our_arguments))  # as by --summary >(jq)
    ours = {1, 2, *map(int, named)}
    null = os.open(os.devnull, os.O_RDONLY)
    for fd in open_descriptors():
        if fd not in ours and os.get_inheritable(fd):
            os.dup2(null, fd, inheritable=fd == 0)
    os.close(null)
