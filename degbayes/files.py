"""Reading and writing whole files, with errors that a user can act on."""

import os
import secrets
from collections.abc import Mapping
from pathlib import Path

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
            if path.exists() and not path.is_file():
                raise OSError("it is not a plain file")
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = path.with_name(f".{secrets.token_hex(6)}.draft")
            with draft.open("xb") as stream:
                drafts[path] = draft
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except (OSError, ValueError) as error:
        raise DegbayesError(f"{path}: cannot be written ({_reason(error)}). Choose another place.") from None
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _reason(error: Exception) -> str:
    return (getattr(error, "strerror", None) or str(error)).lower()
