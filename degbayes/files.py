"""Reading and writing whole files, with errors that a user can act on."""

import os
import secrets
import shutil
import stat
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from threading import Event

from degbayes.errors import DegbayesError

_PACKED = (".gz", ".zip", ".bz2", ".xz")
_TABLES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


def read_bytes(path: Path, most: int) -> bytes:
    """`most` is the limit on its size. A pipe has none to look up, so it is read only that far."""
    try:
        with path.open("rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            content = b"" if size > most else stream.read(size or most + 1)
    except FileNotFoundError:
        raise DegbayesError(f"{path}: there is no such file. Check its name and its folder.") from None
    except (OSError, ValueError) as error:
        raise DegbayesError(f"{path}: cannot be read ({_reason(error)}). Name a file that you can open.") from None
    if max(size, len(content)) > most:
        raise DegbayesError(f"{path}: it is larger than the limit of {most:,} bytes. Check that it is the right file.")
    return content


def stem_of(path: Path) -> str:
    """The name for a file's outputs: "wear" for wear.csv, wear.csv.gz and wear.zip."""
    inner = Path(path.stem)
    return inner.stem if path.suffix.lower() in _PACKED and inner.suffix.lower() in _TABLES else path.stem


def check_writable(paths: Iterable[Path]) -> None:
    """Refuse before the work what `write_all` would refuse after it. Nothing is left behind."""
    for path in paths:
        with writing(path):
            _check_plain(path)
            target = path.parent.resolve() / path.name
            nearest = next((folder for folder in target.parents if folder.exists()), target.parent)
            if not nearest.is_dir():
                raise OSError(f"{nearest.name} is not a folder")
            (trial := _beside(nearest / path.name)).mkdir()
            try:
                (copy := trial / target.relative_to(nearest)).parent.mkdir(parents=True, exist_ok=True)
                copy.touch()
            finally:
                shutil.rmtree(trial, ignore_errors=True)
            if sys.platform == "win32" and path.exists():  # There, a file that is open cannot be replaced.
                path.open("r+b").close()


def write_all(contents: Mapping[Path, bytes], modes_from: Mapping[Path, Path] | None = None) -> list[str]:
    """Write every file beside its target first, so that a failure leaves the older files as they were.

    Each takes the permissions of the file that it replaces, or of the one that `modes_from` gives for it.
    """
    drafts: dict[Path, Path] = {}
    new_folders: list[Path] = []
    try:
        for path, content in contents.items():
            with writing(path):
                _check_plain(path)
                new_folders += [folder for folder in reversed(path.parents) if not folder.exists()]
                path.parent.mkdir(parents=True, exist_ok=True)
                drafts[path] = _beside(path)
                with drafts[path].open("xb") as stream:
                    _copy_permissions((modes_from or {}).get(path, path), drafts[path])
                    stream.write(content)
                    stream.flush()
                    os.fsync(stream.fileno())
        _uninterrupted(_swap_in, drafts)
    finally:
        for draft in drafts.values():
            _discard(draft)
        for folder in reversed(new_folders):
            with suppress(OSError):  # One that holds a file stays.
                folder.rmdir()
    return [str(path) for path in contents]


def _check_plain(path: Path) -> None:
    with suppress(FileNotFoundError, NotADirectoryError):
        if not stat.S_ISREG(path.stat().st_mode):
            raise OSError("it is not a plain file")


def _copy_permissions(older: Path, draft: Path) -> None:
    with suppress(OSError):  # There may be no older file, and some drives have no permissions.
        shutil.copymode(older, draft)
        if sys.platform != "win32":
            os.chown(draft, -1, older.stat().st_gid)
            os.chown(draft, older.stat().st_uid, -1)  # Only the superuser may.


def _beside(path: Path) -> Path:
    return path.with_name(f".{secrets.token_hex(6)}.draft")


def _discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _uninterrupted(work: Callable[..., None], *arguments: object) -> None:
    """An interrupt reaches the main thread alone, which waits for `work` before it gives up."""
    begin = Event()

    def held() -> None:
        begin.wait()
        work(*arguments)

    with ThreadPoolExecutor(1) as pool:
        try:
            done = pool.submit(held)
        finally:
            begin.set()  # Only now does the pool know of its thread, and so wait for it.
        done.result()


@contextmanager
def locked(paths: Iterable[Path]) -> Iterator[None]:
    """Two runs take turns at the folders of these files."""
    with ExitStack() as held:
        for folder in sorted({path.parent.resolve() for path in paths}):
            with suppress(ImportError, OSError):  # Windows and some network drives cannot lock a folder.
                import fcntl

                held.callback(os.close, handle := os.open(folder, os.O_RDONLY))
                fcntl.flock(handle, fcntl.LOCK_EX)
        yield


def _swap_in(drafts: Mapping[Path, Path]) -> None:
    with locked(drafts):
        backups = {path: _beside(path) for path in drafts if len(drafts) > 1 and path.exists()}
        swapped = []
        try:
            for path, backup in backups.items():
                with writing(path):
                    shutil.copy2(path, backup)
            for path, draft in drafts.items():
                with writing(path):
                    draft.replace(path)
                swapped.append(path)
        except DegbayesError as error:
            stuck = [_restore(path, backups.pop(path, None)) for path in swapped]
            raise DegbayesError(f"{error}{''.join(stuck)}") from None
        finally:
            for backup in backups.values():
                _discard(backup)


def _restore(path: Path, backup: Path | None) -> str:
    """Undo one swap, or else say what is left."""
    try:
        backup.replace(path) if backup else path.unlink()
    except OSError:
        return f" {path} is new and could not be taken back" + (f"; the older one is {backup}." if backup else ".")
    return ""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        remedy = "Close it if it is open, or choose" if isinstance(error, PermissionError) else "Choose"
        raise DegbayesError(f"{path}: cannot be written ({_reason(error)}). {remedy} another place.") from None


def _reason(error: Exception) -> str:
    return (getattr(error, "strerror", None) or str(error)).lower()
