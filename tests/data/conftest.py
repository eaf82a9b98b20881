import pytest

import degbayes as db


@pytest.fixture
def read(tmp_path):
    """From a file with this content."""

    def from_content(content, **keys):
        (tmp_path / "wear").write_bytes(content.encode() if isinstance(content, str) else content)
        return db.read(tmp_path / "wear", **keys)

    return from_content


@pytest.fixture
def read_rows(tmp_path):
    """From a CSV file, whose rows are given with a bar between them."""

    def from_rows(text, key="file", **stated):
        (path := tmp_path / "t.csv").write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return db.read(**{key: path}, **stated)

    return from_rows
