"""The disk cache of compiled code. It only saves time, so no fault in it may stop a run.

This file alone uses Numba's private cache classes. With the public `cache=True`, a damaged file or a full disk raises
on every run, and two runs can write the index at once. A cache locator only chooses the folder, so it mends neither.
"""

import atexit
import glob
import hashlib
import os
import shutil
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any

import numba
from filelock import FileLock
from numba.core.caching import FunctionCache, NullCache
from numba.core.ccallback import CFunc
from platformdirs import user_cache_path

SHARED = (
    "numerics/bands.py",
    "numerics/compiled.py",
    "numerics/elementary.py",
    "numerics/ornstein.py",
    "numerics/streams.py",
    "prognosis/filters/lattice.py",
    "prognosis/filters/layout.py",
    "prognosis/filters/moments.py",
    "prognosis/filters/rows.py",
    "prognosis/filters/integrator.py",
    "simulation/codes.py",
)
"""The files whose functions and constants compiled code in other files may use. Their contents name the folder."""

_SETTING = Lock()


@cache
def folder() -> Path:
    digest = hashlib.sha256(b"".join((Path(__file__).parents[1] / name).read_bytes() for name in SHARED))
    return Path(numba.config.CACHE_DIR or user_cache_path("degbayes"), digest.hexdigest()[:16])


class _Tolerant(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # A damaged file can fail to unpickle in any way.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Without the lock, two runs could file different signatures under one number.
        with suppress(Exception), FileLock(Path(self.cache_path, "lock"), timeout=10):
            self._remove_unlisted()
            super().save_overload(signature, compiled)

    def _remove_unlisted(self) -> None:
        """Numba lists a data file before it writes it, and reuses the names of an older source's files.

        If that write failed, was stopped or were merely slow, the index would lead to the older source's machine code.
        """
        listed = set(self._cache_file._load_index().values())
        for path in Path(self.cache_path).glob(f"{glob.escape(self._impl.filename_base)}.*.nbc"):
            if path.name not in listed:
                path.unlink()


def _writable(path: Path) -> bool:
    """Whether this folder can be written to, or made."""
    nearest = next((place for place in (path, *path.absolute().parents) if os.path.exists(place)), path)  # noqa: PTH110
    return nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)


def _cache_for(function: Any) -> Any:
    if not _writable(folder()):  # Numba would fall back on the package's own folder, where an edit could be missed.
        return NullCache()
    with _SETTING:
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder())
        try:
            return _Tolerant(function)
        except RuntimeError:  # The folder could not be made after all.
            return NullCache()
        finally:
            numba.config.CACHE_DIR = before


def cached_njit(function: Any, **options: Any) -> Any:
    compiled = numba.njit(**options)(function)
    compiled._cache = _cache_for(function)
    return compiled


def cached_cfunc(function: Any, arguments: tuple[Any, ...], result: Any, **options: Any) -> Any:
    compiled = CFunc(function, (arguments, result), locals={}, options=options)
    compiled._cache = _cache_for(function)
    compiled.compile()
    return compiled


def give_pytensor_a_folder() -> None:
    """PyTensor cannot be imported without one to write to. If the home has none, lend it one for this run."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if os.name == "posix" and "compiledir" not in flags and not _writable(Path("~/.pytensor").expanduser()):
        atexit.register(shutil.rmtree, lent := tempfile.mkdtemp(prefix="degbayes-"), ignore_errors=True)
        os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, [flags, f"base_compiledir={lent}"]))
