"""Writes this process's records, as `ring_format` describes.

An inference leaves the caches cold, so that any system call or formatting would cost over 10 us. `put` has neither,
unless governor wants to be woken.
"""

import _thread
import ctypes
import fcntl
import itertools
import os
from typing import Any, Dict, Iterator, Optional, Tuple

from . import wire
from .ring_format import FIELDS, RECORDS, RING_BYTES, has_room, is_locked, lock

_READ_AND_WRITE, _MAP_SHARED, _MAP_PRIVATE, _MAP_ANONYMOUS, _MAP_POPULATE = 3, 1, 2, 0x20, 0x8000
_MADV_WIPEONFORK = 18
# Far above the program's own numbers, which then stay as they would have been.
_LOWEST_DESCRIPTOR = 700
# The signal for a file's events, which are never asked for. It tells ours from a file that has taken its number.
_F_SETSIG, _F_GETSIG, _MARK = 10, 11, 59

# It keeps the GIL, which a busy thread would not give back for 5 ms. And the module `mmap` would keep a descriptor.
_libc = ctypes.PyDLL(None, use_errno=True)
_libc.mmap.restype = ctypes.c_ssize_t
_libc.mmap.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_long
_libc.madvise.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int


def _map(size: int, flags: int, descriptor: int = -1, offset: int = 0) -> Tuple[int, Any]:
    address = _libc.mmap(None, size, _READ_AND_WRITE, flags, descriptor, offset)
    if address == -1:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return address, memoryview((ctypes.c_char * size).from_address(address)).cast("B").cast("d")


# The process that `_ring` belongs to. Since Linux 4.14 a fork clears it, which saves asking for our number.
_address, _owner = _map(8, _MAP_PRIVATE | _MAP_ANONYMOUS)
_FORKS_CLEAR_OWNER = _libc.madvise(_address, 8, _MADV_WIPEONFORK) == 0
_ring: Tuple[Any, Iterator[int]] = (None, itertools.count())
_bell = -1
_claiming: Dict[int, Any] = {}  # a lock for each process, since a fork may inherit one that is held


def put(kind: float, at_s: float, subject: float, lane: float = 0.0, idle_s: float = 0.0, work: float = 0.0) -> int:
    """Returns the record's number."""
    if not (_owner[0] if _FORKS_CLEAR_OWNER else _owner[0] == os.getpid()):
        _start()
    cells, numbers = _ring
    number = next(numbers)
    at = (1 + number % RECORDS) * FIELDS
    cells[at] = number
    cells[at + 1] = kind
    cells[at + 2] = at_s
    cells[at + 3] = subject
    cells[at + 4] = lane
    cells[at + 5] = idle_s
    cells[at + 6] = work
    cells[at + 7] = number + kind + at_s + subject + lane + idle_s + work
    if not cells[0]:
        _wake(cells)
    return number


def _start() -> None:
    global _ring
    with _claiming.setdefault(os.getpid(), vars(_thread)["RLock"]()):
        if _owner[0] == os.getpid():  # another thread was quicker
            return
        cells = _claim()
        if cells is None:
            cells = _map(RING_BYTES, _MAP_PRIVATE | _MAP_ANONYMOUS)[1]
            cells[0] = 1
        _ring = cells, itertools.count(1)
        _owner[0] = os.getpid()


def _claim() -> Optional[Any]:
    """None if governor has gone."""
    try:
        descriptor = os.open(wire.path + wire.RINGS_ENDING, os.O_RDWR | os.O_APPEND | os.O_CLOEXEC)
    except FileNotFoundError:
        return None
    try:
        if not is_locked(descriptor, 0):
            return None
        # Appending finds a place that no other process has, and fails now if memory is short, rather than by SIGBUS.
        # The last of the room is left for the program.
        if not has_room(descriptor, 2) or os.write(descriptor, bytes(RING_BYTES)) < RING_BYTES:
            raise OSError(0, "no room for its records in " + os.path.dirname(wire.path))
        offset = os.lseek(descriptor, 0, os.SEEK_CUR) - RING_BYTES
        lock(descriptor, offset)
        cells = _map(RING_BYTES, _MAP_SHARED | _MAP_POPULATE, descriptor, offset)[1]
    finally:
        os.close(descriptor)
    wire.say(wire.RING, offset)
    return cells


def _wake(cells: Any) -> None:
    """With an empty line. The program may have closed our descriptor, as a daemon would."""
    global _bell
    if _libc.fcntl(_bell, _F_GETSIG) == _MARK:
        _libc.write(_bell, b"\n", 1)
        return
    try:
        low = wire.open_fifo()
        try:
            fcntl.fcntl(low, _F_SETSIG, _MARK)
            _bell = fcntl.fcntl(low, fcntl.F_DUPFD_CLOEXEC, min(_LOWEST_DESCRIPTOR, os.sysconf("SC_OPEN_MAX") * 3 // 4))
        finally:
            os.close(low)
    except OSError as error:
        if error.errno is None:  # from one of the program's signal handlers
            raise
        cells[0] = 1  # governor has gone, or will find the records at its next look
    else:
        _libc.write(_bell, b"\n", 1)
