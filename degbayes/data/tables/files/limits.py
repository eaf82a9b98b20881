"""How large a table may be."""

from pathlib import Path

from degbayes.errors import DegbayesError

MOST_BYTES = 500_000_000
"""Of a file, and of an archive or a workbook once unpacked."""
MOST_ROWS, MOST_COLUMNS, MOST_CELLS = 10_000_000, 20_000, 60_000_000


def within(path: Path, what: str, count: int, most: int) -> None:
    if count > most:
        raise DegbayesError(f"{path}: it holds {count:,} {what}, past the limit of {most:,}. Split it, or trim it.")
