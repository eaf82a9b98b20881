"""What every call of the HiGHS solver needs."""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from degbayes.errors import DegbayesError

_output = threading.Lock()
_c_library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)


@contextmanager
def quietly() -> Iterator[None]:
    """HiGHS sometimes prints a line of debugging whatever its options say, which would spoil `--json`.

    It prints into C's buffer, which a pipe or a file gets only later, so that is emptied on the way in and out.
    """
    with _output, Path(os.devnull).open("wb") as nowhere:
        _c_library.fflush(None)
        kept = os.dup(1)
        try:
            os.dup2(nowhere.fileno(), 1)
            yield
        finally:
            _c_library.fflush(None)
            os.dup2(kept, 1)
            os.close(kept)


def unsolved(reason: str) -> DegbayesError:
    """For a linear programme, which has no limit on its work and fails only on numbers that it cannot handle."""
    return DegbayesError(f"HiGHS found no schedule: {reason} Check that the costs and the counts are of a usual size.")
