"""Reading and writing whole files, with errors that a user can act on."""

import os
import secrets
from collections.abc import Mapping
from pathlib import Path

from degbayes.errors import DegbayesError


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise DegbayesError(f"{path}: there is no such file. Check its name and its folder.") from None
    except (OSError, ValueError) as error:
        raise DegbayesError(f"{path}: cannot be read ({_reason(error)}). Name a file that you can open.") from None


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
