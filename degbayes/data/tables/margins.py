"""The rows in and around a table that are not its data: comments, units of measure, totals and signatures."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from degbayes.data.tables import words
from degbayes.data.tables.cells import as_numbers, is_datum
from degbayes.data.tables.formulas import ERROR
from degbayes.data.tables.table import Table
from degbayes.errors import DegbayesError

_NEAR = 100  # The rows that show what a row of data is like.


def comments(grid: pd.DataFrame, separator: str) -> NDArray[np.bool_]:
    """Which rows are comments. A column called "#" and a unit called "#1" make none."""
    if grid.empty:
        return np.zeros(len(grid), dtype=bool)
    marked = grid.iloc[:, 0].str.startswith("#").to_numpy(dtype=bool, copy=True)
    if not marked.any():
        return marked
    first, rest, others = grid.iloc[marked, 0], grid.iloc[marked, 1:], grid[~marked].tail(_NEAR)
    numbers = rest.isin([cell for cell in pd.unique(rest.to_numpy().ravel()) if is_datum(cell)]).any(axis=1)
    column_name = (first == "#") & (rest != "").any(axis=1) & (separator != " ")
    remark = first.str.match(r"#+(\s|$)")
    all_marked = numbers.sum() >= (~marked).sum()  # The units are called "# 1", "#left" and so on.
    if all_marked or not others.iloc[:, 0].str.isdigit().any():
        remark &= ~first.str.fullmatch(r"# \d+")
    if not (all_marked or rest.empty):
        has_status = rest.isin({at: list(filter(_is_word, others[at].iloc[1:].unique())) for at in rest}).any(axis=1)
        remark |= first.str.match(r"#([a-z]{3}|[^\d\s]\S*\s)") & ~first.duplicated(keep=False) & ~has_status
    is_unit = first.isin(first[numbers & ~remark]) & (rest != "").any(axis=1)
    marked[marked] = ~(column_name | is_unit | first.str.fullmatch(ERROR))
    return marked


def leave_out(table: Table, header: list[str]) -> None:
    """Words under the header, repeats of it, and lines under the table, unless they look like the data."""
    cells = table.cells
    if len(cells) > 1 and any(header):
        row = cells.iloc[0].tolist()
        if not (any(map(is_datum, row)) or _belongs(row, cells.iloc[1:], header)):
            table.leave_out(np.arange(len(cells)) == 0, "The words under the header")
    cells, first = table.cells, next((at for at, name in enumerate(header) if name), 0)
    odd = cells[cells.iloc[:, first] == header[first]]
    repeated = (odd.iloc[:, first + 1 :] == header[first + 1 :]).all(axis=1)
    table.leave_out(cells.index.isin(odd.index[repeated]), "Repeats of the header")
    from_the_end = np.arange(len(table.cells))[::-1]
    table.leave_out(from_the_end < _footer_length(table, header), "The lines under the table")


def _footer_length(table: Table, header: list[str]) -> int:
    cells, doubted = table.cells, []
    for row in reversed(cells.tail(_NEAR).to_numpy().tolist()[1:]):
        label = _label(row)
        if is_datum(label) or not (_is_summary(label) or label.endswith(":") or not any(map(is_datum, row))):
            break
        doubted.append(row)
    body = cells.iloc[: len(cells) - len(doubted)]
    for count, row in enumerate(doubted):
        if _is_data(row, replace(table, cells=cells.iloc[: len(cells) - count]), body, header):
            return count
    return len(doubted)


def _is_data(row: list[str], table: Table, body: pd.DataFrame, header: list[str]) -> bool:
    """Whether the last row of `table` is like those of the `body`, though its first cell may start a footer."""
    label, above = _label(row), table.cells.iloc[:-1]
    if not any(map(is_datum, row)):
        return _belongs(row, above, header)
    if (above.iloc[:, row.index(label)] == label).any() or any(map(words.is_status, filter(_is_word, row))):
        return True
    sample = body.tail(_NEAR)
    always = np.flatnonzero((sample != "").all())
    numeric = np.flatnonzero(sample.map(is_datum).mean() > 0.5)
    if row.index(label) in numeric or not all(is_datum(row[at]) for at in numeric if row[at]):
        return False
    if not all(row[at] for at in always):
        return not label.endswith(":") and any(re.search(r"\d[-/.]\w+[-/.]\d", row[at]) for at in numeric)
    if _sums_up(row, replace(table, cells=table.cells.rename(columns=str)), len(body)):
        return False
    if set(words.bare(label).split()) <= words.SUMMARIES:
        raise DegbayesError(
            f'{table.source}, row {table.cells.index[-1]}: "{label}" may be a unit, or may sum up the table, though '
            "its numbers are not the sums or means of those above. Give the unit a longer name, or delete the row."
        )
    return _is_summary(label) or len(always) > 2 or sample.iloc[:, row.index(label)].str.endswith(":").all()


def _belongs(row: list[str], others: pd.DataFrame, header: list[str]) -> bool:
    """Whether a row with no number holds a unit or a status that others hold, a bound such as <0.1 or an error."""
    named = [at for at, cell in enumerate(row) if cell and cell != header[at]]
    if any(re.fullmatch(ERROR, cell) for cell in row):
        return not _is_summary(_label(row))
    return len(named) > 1 and any(
        re.match(r"[<>≤≥~≈]=? ?\d", row[at]) or (_is_word(row[at]) and (others.iloc[:, at] == row[at]).any())
        for at in named
    )


def _sums_up(row: list[str], table: Table, fewest: int) -> bool:
    """Whether each number in the last row is a sum, a mean or a count of the `fewest` first rows, or of more."""
    matches, ends = True, slice(fewest - 1, -1)
    counts = [np.arange(1, len(table.cells) + 1), (~table.cells.iloc[:, 0].duplicated()).cumsum()]
    for at, name in enumerate(table.cells):
        if is_datum(row[at]):
            column, decimals = as_numbers(table, name), len(re.sub(r"^[^.,]*|\D", "", row[at]))
            summaries = np.array([column.fillna(0).cumsum(), column.expanding().mean(), *counts])[:, ends]
            matches &= np.isclose(summaries, column.iloc[-1], rtol=1e-3, atol=0.501 * 10.0**-decimals).any(axis=0)
    return bool(np.any(matches))


def _label(row: list[str]) -> str:
    return next(filter(None, row))


def _is_summary(label: str) -> bool:
    return words.bare(label).partition(" ")[0] in words.SUMMARIES


def _is_word(cell: str) -> bool:
    return not is_datum(cell) and cell.lower() not in words.MISSING
