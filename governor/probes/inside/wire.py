"""Lines to governor, through a FIFO that all of the program's processes share. Sending never waits and never raises.

A line is its kind, the process and the kind's fields, with tabs between them. Calls go by `ring`, which is cheaper.
"""

import os

PATH_VARIABLE, ONLY_VARIABLE = "GOVERNOR_PROBE_FIFO", "GOVERNOR_PROBE_ONLY"
RINGS_ENDING = ".rings"  # of the file beside the FIFO

STARTED = "S"
IMPORTING = "I"  # runtime
HOOKED = "H"  # runtime, the calls that are timed
UNSEEN = "U"  # a sentence on work that cannot be timed
OFF = "X"  # runtime, why
MODEL = "M"  # key, runtime, name, fingerprint, compute, unit
RING = "R"  # where in the file this process's ring starts

# Linux writes up to 4096 bytes to a FIFO whole or not at all.
_FIELD_CHARACTERS = 200

path = os.environ.get(PATH_VARIABLE, "")


def open_fifo() -> int:
    # As a reader too, so that there is never a SIGPIPE.
    return os.open(path, os.O_RDWR | os.O_NONBLOCK | os.O_CLOEXEC)


def say(kind: str, *fields: object) -> bool:
    """It leaves nothing open and imports nothing."""
    texts = [" ".join(str(field).split())[:_FIELD_CHARACTERS] for field in (kind, os.getpid(), *fields)]
    try:
        descriptor = open_fifo()
        try:
            return os.write(descriptor, "\t".join(texts).encode("utf-8", "replace") + b"\n") > 0
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno is None:  # from one of the program's signal handlers
            raise
        return False
