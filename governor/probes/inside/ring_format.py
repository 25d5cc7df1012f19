"""A ring is one process's latest records, in a file that it shares with governor. All fields are doubles.

Its first slot holds only a flag, which governor sets while it does not want to be woken. Record n, from 1, is in slot
1 + n % RECORDS. It has n, its kind, the time, its subject, lane, idle_s and work, and then their sum, because another
core may see the fields arrive in any order.

Each side locks a part of the file for as long as it lives: governor the first byte, and a process its ring's.
"""

import fcntl
import os
import struct

FIELDS, RECORD_BYTES = 8, 64
# A whole number of pages of any size. If governor is frozen for over 8,000 calls, the oldest are lost.
RING_BYTES = 1 << 20
RECORDS = RING_BYTES // RECORD_BYTES - 1

# The subject of the first two is a model's number, and of the others the call's, which is that of its first record.
BEGIN, BEGIN_ALONE, END, ABANDON = 1.0, 2.0, 3.0, 4.0
NOT_MEASURED = -1.0  # as idle_s
COPY = 1 << 32  # a model's number is its key, plus this for each other copy in use

# These belong to the open file, which a mapping keeps open without a descriptor.
_F_OFD_GETLK, _F_OFD_SETLK = 36, 37
_LOCK = struct.Struct("hhqqi0q")


def lock(descriptor: int, offset: int) -> None:
    fcntl.fcntl(descriptor, _F_OFD_SETLK, _LOCK.pack(fcntl.F_WRLCK, os.SEEK_SET, offset, 1, 0))


def is_locked(descriptor: int, offset: int) -> bool:
    answer = fcntl.fcntl(descriptor, _F_OFD_GETLK, _LOCK.pack(fcntl.F_WRLCK, os.SEEK_SET, offset, 1, 0))
    return bool(_LOCK.unpack(answer)[0] != fcntl.F_UNLCK)
