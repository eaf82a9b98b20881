"""A column of condition grades."""

import numpy as np
import pandas as pd

from degbayes.data.grades import LOOK_GRADED, MOST_GRADES, Grades, spelt
from degbayes.data.readings import Readings
from degbayes.data.tables import cells
from degbayes.data.tables.table import Table
from degbayes.errors import DegbayesError

_FEWEST_STEPS = 30
DECLARE = "list them from the best to the worst under [data], as in grades = {}, and give threshold as a grade."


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


def lookalike_warnings(data: Readings) -> tuple[str, ...]:
    """A few small whole numbers, which mostly stay as they were."""
    read = np.isfinite(data.value)
    levels, steps = np.unique(data.value[read]), np.diff(data.value[read])[np.diff(data.life[read]) == 0]
    if len(steps) < _FEWEST_STEPS or not np.isin(levels, range(11)).all() or not 0.6 < np.mean(steps == 0) < 1:
        return ()
    falls = (steps < 0).sum() > (steps > 0).sum()
    listed = list(range(int(levels[0]), int(levels[-1]) + 1))[:: -1 if falls else 1]
    remedy = DECLARE.format(listed)
    return (f"{LOOK_GRADED}, but were taken as measurements. If they are grades, {remedy}",)
