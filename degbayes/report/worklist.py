"""The work list as a file."""

import pandas as pd

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def as_csv(decisions: pd.DataFrame) -> bytes:
    """The most pressing work first. The byte order mark tells spreadsheets that the text is UTF-8."""
    ordered = decisions.sort_values(["when", "remaining_life_low"], kind="stable")
    names = [f"'{name}" if name.startswith(_STARTS_A_FORMULA) else name for name in ordered["unit"]]
    table = ordered.assign(unit=names).replace(float("inf"), float("nan"))
    return str(table.to_csv(index=False, float_format="%.10g", lineterminator="\n")).encode("utf-8-sig")
