"""A column of condition grades."""

import pandas as pd

from degbayes.data.grades import DECLARE, MOST_GRADES, Grades, spelt
from degbayes.data.tables import cells
from degbayes.data.tables.table import Table
from degbayes.errors import DegbayesError


def _places(table: Table, name: str, grades: Grades) -> pd.Series:
    known = {spelt(grade): at for at, grade in enumerate(grades.names)}
    return cells.converted(table.cells[name], lambda cell: known.get(spelt(cell)), float)


def column_of(table: Table, grades: Grades) -> str | None:
    """The only one that holds mostly grades."""
    filled = {name: (~cells.blank(table.cells[name])).sum() for name in table.cells}
    few = (name for name in table.cells if 0 < table.cells[name].nunique() <= 3 * MOST_GRADES)
    found = [name for name in few if _places(table, name, grades).count() > filled[name] / 2]
    return found[0] if len(found) == 1 else None


def _numbers(table: Table, name: str) -> pd.Series:
    try:
        return cells.numbers(table, name)
    except DegbayesError:
        column = table.cells[name]
        words = ~cells.blank(column)
        is_text = cells.is_text(column) and not cells.as_numbers(table, name).count()
        if not (is_text and 2 <= column[words].nunique() <= min(MOST_GRADES, words.sum() / 2)):
            raise
    remedy = DECLARE.format('["Good", "Fair", "Poor"]')
    raise table.fault(words, name, f"which is not a number. If these are condition grades, {remedy}")


def readings(table: Table, name: str, grades: Grades | None) -> pd.Series:
    """Numbers, unless there are `grades`."""
    if grades is None:
        return _numbers(table, name)
    places = _places(table, name, grades)
    remedy = f"Correct it, leave the cell empty, or add it to grades, which are {', '.join(grades.names)}."
    table.refuse(places.isna() & ~cells.blank(table.cells[name]), name, f"which is not a grade. {remedy}")
    return pd.Series(grades.reading(places))
