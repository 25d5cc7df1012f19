"""The way in to a machine: the lock, the file calls and their permissions."""

from __future__ import annotations

import errno
import stat
import threading

from governor.base.timebase import Timebase
from governor.sim.kernel.faults import Faults
from governor.sim.kernel.machine import Machine
from governor.sim.kernel.tree import DEBUG, File, kernel_error


class Kernel:
    """KernelFiles on a fake. `with kernel as machine` gives the machine, locked and advanced to the present."""

    def __init__(self, machine: Machine, time: Timebase) -> None:
        self.machine = machine
        self.faults = Faults()
        self.as_root = True
        self._time = time
        self._lock = threading.RLock()

    def __enter__(self) -> Machine:
        self._lock.acquire()
        try:
            self.machine.advance(self._time.now_s())
        except BaseException:
            self._lock.release()
            raise
        return self.machine

    def __exit__(self, *error: object) -> None:
        self._lock.release()

    def read(self, path: str) -> str:
        with self:
            file = self._open(path, writing=False)
            if not self.as_root and not file.mode & stat.S_IROTH:
                raise kernel_error(errno.EACCES, path)
            wait_s = file.wait_s() if file.wait_s else 0.0
            if not wait_s:
                return _read(file, path)
        self._time.sleep(wait_s)
        with self:
            return _read(file, path)

    def write(self, path: str, text: str) -> None:
        failure, blocked_s = None, 0.0
        with self as machine:
            store = self._open(path, writing=True).write
            # sysfs refuses to open a file with no store function for writing, even to root.
            if store is None or not self.as_root:
                raise kernel_error(errno.EACCES, path)
            try:
                self.faults.write(machine.tree.resolve(path), text, machine.activity.now_s, store)
                blocked_s = machine.update(written=True)
            except OSError as error:
                failure = kernel_error(error.errno or errno.EIO, path)
            action = self.faults.take_action()
        if blocked_s:
            self._time.sleep(blocked_s)
        if action:
            action()
        if failure:
            raise failure

    def names(self, path: str) -> list[str]:
        with self as machine:
            return machine.tree.names(self._reach(path, "/"))

    def exists(self, path: str) -> bool:
        with self as machine:
            try:
                machine.tree.find(self._reach(path))
            except OSError:
                return False
        return True

    def _open(self, path: str, writing: bool) -> File:
        file = self.machine.tree.find(self._reach(path))
        if file is None:
            raise kernel_error(errno.EISDIR, path)
        if self.machine.spec.locked_down and path.startswith(DEBUG) and (writing or file.mode != 0o444):
            raise kernel_error(errno.EPERM, path)
        return file

    def _reach(self, path: str, below: str = "") -> str:
        resolved = self.machine.tree.resolve(path)
        if not self.as_root and (resolved + below).startswith(f"{DEBUG}/"):
            raise kernel_error(errno.EACCES, path)
        return resolved


def _read(file: File, path: str) -> str:
    try:
        return file.read()
    except OSError as error:
        raise kernel_error(error.errno or errno.EIO, path) from None
