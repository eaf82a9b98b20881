"""Cells in which a spreadsheet's formula failed."""

import re
from collections.abc import Mapping

from degbayes.data.tables import words
from degbayes.data.tables.cells import is_datum
from degbayes.data.tables.table import Table
from degbayes.errors import DegbayesError

ERROR = r"#[¡¿]?[A-ZÀ-Я][A-ZÀ-Я/0_]+[!?]|Err:\d{3}"
"""In any of a spreadsheet's languages. #N/A is not among them, since it is the usual mark of a missing reading."""


def refuse_errors(table: Table, header: list[str], stated: Mapping[str, str]) -> None:
    """Wherever one could pass for a name, or keep its column from the role that it would have been given."""
    given = {name: (role, 3) for role, name in stated.items()}
    guesses = [given.get(name) or words.role_of(name) for name in header]
    roles = {role for role, _ in guesses}
    wide = sum(map(is_datum, header)) > 1
    settled = wide or ("time" in roles and bool(roles & {"value", "event"}))
    for at, (name, (role, sure)) in enumerate(zip(header, guesses, strict=True)):
        if re.fullmatch(ERROR, name):
            raise DegbayesError(f'{table.source}: column {at + 1} is headed "{name}", the error of a formula. Mend it.')
        column = table.cells.iloc[:, at]
        in_use = name in given or (sure > 1 and not stated.get(role)) or (wide and is_datum(name))
        if settled and at and not (in_use or role == "unit"):
            continue
        never_missing = role == "unit" or (role == "event" and "value" not in roles)
        wrong = column.str.fullmatch(ERROR + "|#N/A" * never_missing)
        if wrong.any():
            raise DegbayesError(
                f'{table.source}, row {wrong.idxmax()}: column "{name or at + 1}" holds "{column[wrong].iloc[0]}", the '
                "error of a formula. Mend the formula, or type in what the cell should hold."
            )
