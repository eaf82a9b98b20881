"""Reading and writing whole files, with errors that a user can act on."""

import os
import secrets
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from threading import Event

from degbayes.errors import DegbayesError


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


def write_all(contents: Mapping[Path, bytes]) -> None:
    """Write every file beside its target first, so that a failure leaves the older files as they were."""
    drafts: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            with _writing(path):
                if path.exists() and not path.is_file():
                    raise OSError("it is not a plain file")
                path.parent.mkdir(parents=True, exist_ok=True)
                drafts[path] = path.with_name(f".{secrets.token_hex(6)}.draft")
                with drafts[path].open("xb") as stream:
                    stream.write(content)
                    stream.flush()
                    os.fsync(stream.fileno())
        _uninterrupted(_swap_in, drafts)
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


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


def _swap_in(drafts: Mapping[Path, Path]) -> None:
    """Two runs take turns at a folder, so it ends up with the files of one."""
    with ExitStack() as held:
        for folder in sorted({path.parent.resolve() for path in drafts}):
            with suppress(ImportError, OSError):  # Windows and some network drives cannot lock a folder.
                import fcntl

                held.callback(os.close, handle := os.open(folder, os.O_RDONLY))
                fcntl.flock(handle, fcntl.LOCK_EX)
        for path, draft in drafts.items():
            with _writing(path):
                draft.replace(path)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        raise DegbayesError(f"{path}: cannot be written ({_reason(error)}). Choose another place.") from None


def _reason(error: Exception) -> str:
    return (getattr(error, "strerror", None) or str(error)).lower()
