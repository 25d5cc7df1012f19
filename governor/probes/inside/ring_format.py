"""A ring is one process's latest records, in a file that it shares with governor. All fields are doubles.

Its first slot holds only a flag, which governor sets while it does not want to be woken. Record n, from 1, is in slot
1 + n % RECORDS. It has n, its kind, the time, its subject, lane, idle_s and work, and then their sum, because another
core may see the fields arrive in any order. So no field may be so large that it hides another in the sum, and the
constants are fractions that no change of a whole number can make up for.

Each side locks a part of the file for as long as it lives: governor the first byte, and a process its ring's.
"""

import fcntl
import os
import struct
from typing import Union

FIELDS, RECORD_BYTES = 8, 64
# A whole number of pages of any size. If governor is frozen for over 8,000 calls, the oldest are lost.
RING_BYTES = 1 << 20
RECORDS = RING_BYTES // RECORD_BYTES - 1

# The subject of the first two is a model's number, and of the others the call's, which is that of its first record.
BEGIN, BEGIN_ALONE, END, ABANDON = 0.1, 0.2, 0.3, 0.4
NOT_MEASURED = -0.05  # as idle_s
LANES = (1 << 32) - 5  # a prime, so that addresses stay apart when they are divided by it
COPY = 1 << 32  # a model's number is its key, plus this for each other copy in use

# These belong to the open file, which a mapping keeps open without a descriptor.
_F_OFD_GETLK, _F_OFD_SETLK = 36, 37
_LOCK = struct.Struct("hhqqi0q")


def has_room(place: Union[int, str], rings: int) -> bool:
    """A file system with no limit says that it has nothing at all."""
    space = os.statvfs(place)
    return not space.f_blocks or space.f_bavail * space.f_frsize >= rings * RING_BYTES


def lock(descriptor: int, offset: int) -> None:
    fcntl.fcntl(descriptor, _F_OFD_SETLK, _LOCK.pack(fcntl.F_WRLCK, os.SEEK_SET, offset, 1, 0))


def is_locked(descriptor: int, offset: int) -> bool:
    answer = fcntl.fcntl(descriptor, _F_OFD_GETLK, _LOCK.pack(fcntl.F_WRLCK, os.SEEK_SET, offset, 1, 0))
    return bool(_LOCK.unpack(answer)[0] != fcntl.F_UNLCK)
