"""A DataFrame's columns as the text, numbers and dates that a `Table` holds."""

import pandas as pd
import pyarrow as pa

from degbayes.data.tables import cells, durations


def plain(column: pd.Series, notes: list[str]) -> pd.Series:
    if isinstance(column.dtype, pd.ArrowDtype):
        column = pa.chunked_array(pa.array(column)).to_pandas(date_as_object=False).rename(column.name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        values = column.cat.categories.array.take(column.cat.codes.to_numpy(), allow_fill=bool(column.hasnans))
        return plain(pd.Series(values, name=column.name), notes)
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if column.dtype.kind == "m" or (column.dtype == object and pd.api.types.infer_dtype(column) == "timedelta"):
        unit = durations.unit_of(str(column.name)) or "days"
        notes.append(f'The durations in column "{column.name}" were read as {unit}.')
        return pd.to_timedelta(column).dt.total_seconds() / durations.SECONDS[unit]
    if column.dtype.kind in "fiu" and pd.api.types.is_extension_array_dtype(column):
        return column.astype(float if column.hasnans else column.dtype.type)
    return cells.as_text(column).str.strip() if cells.is_text(column) else column
