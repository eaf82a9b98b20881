"""Writing results without losing a user's file.

Beside each result lies a hidden receipt with its checksum, which tells our own unchanged output from everything else.
"""

import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from itertools import count
from pathlib import Path

from degbayes.errors import DegbayesError
from degbayes.files import check_writable, locked, write_all, writing


class Kind(Enum):
    """Each value is a pattern that such a file starts with, in every release."""

    FIT = rb"\x89HDF.*degbayes_format"
    REPORT = rb"\s*(?i:<!doctype html>).*<p>Made by degbayes "
    SIMULATED = rb"unit,time,value[^\n]*\nsim-1,"
    WORK_LIST = b""  # A spreadsheet may save it in any form.


@dataclass(frozen=True)
class Outputs:
    """The files that a run will write. None may be one of its `inputs`, even with `force`."""

    kinds: Mapping[Path, Kind]
    inputs: Sequence[Path] = ()
    force: bool = False

    def check(self) -> None:
        """Refuse before the work what `write` would refuse after it."""
        check_writable(self.kinds)
        check_writable(_receipt(path.resolve()) for path in self.kinds)
        self._to_keep()

    def write(
        self, contents: Mapping[Path, bytes], beside: Mapping[Path, tuple[bytes, Path]] | None = None
    ) -> list[str]:
        """Write all or none. Each message returned tells of an older file that was kept under another name.

        The files `beside` them are only ever ours. Each has its content, and the file whose permissions it takes.
        """
        check_writable(self.kinds)
        kept = {path: older for path, older in self._to_keep().items() if older != contents[path]}
        copies = {path: _free_name(path) for path in kept}
        files = {copies[path]: older for path, older in kept.items()}
        for path, content in contents.items():
            target = path.resolve() if path.is_symlink() else path
            files |= {target: content, _receipt(target): _checksum(content)}
        modes = {copy: path for path, copy in copies.items()}
        for path, (content, like) in (beside or {}).items():
            files[path], modes[path] = content, like
        write_all(files, modes)
        return [f"{path} may hold changes of yours, so the older file is kept as {copies[path]}." for path in kept]

    def _to_keep(self) -> dict[Path, bytes]:
        kept = {}
        with locked(path.resolve() for path in self.kinds):
            for path in filter(Path.exists, self.kinds):
                if is_among(path, self.inputs):
                    raise DegbayesError(f"{path} is an input of this run, and would be lost. Choose another name.")
                with writing(path):
                    older = path.read_bytes()
                    receipt = _receipt(path.resolve())
                    recorded = receipt.read_bytes() if receipt.is_file() else b""
                if self._needs_keeping(path, older, recorded):
                    kept[path] = older
        return kept

    def _needs_keeping(self, path: Path, older: bytes, recorded: bytes) -> bool:
        kind = self.kinds[path]
        looks_ours = bool(re.match(kind.value, older, re.DOTALL))
        if not older or (looks_ours and recorded == _checksum(older)):
            return False
        if kind is Kind.WORK_LIST:
            if recorded or not path.is_symlink():  # A new link may lead to any file at all.
                return True
        elif looks_ours and not recorded:  # It was copied here, or written by a release that left no receipts.
            return True
        if self.force:
            return False
        raise DegbayesError(
            f"{path} would be lost, and it is not an unchanged output of this kind from degbayes. Choose another "
            "place, move that file, or replace it with --force (force=True in Python)."
        )


def is_among(path: Path, files: Sequence[Path]) -> bool:
    """Under any name or link."""
    return os.path.exists(path) and any(map(path.samefile, filter(os.path.exists, files)))  # noqa: PTH110


def _receipt(path: Path) -> Path:
    return path.with_name(f".{path.name}.sha256")


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


def _free_name(path: Path) -> Path:
    names = (path.with_stem(f"{path.stem}-kept-{number}") for number in count(1))
    return next(name for name in names if not name.exists(follow_symlinks=False))
