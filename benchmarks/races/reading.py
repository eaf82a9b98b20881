"""Reading a clean file."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from timing import in_turns, peak_memory

import degbayes as db
from races import Row, Rows


def reading() -> Rows:
    with TemporaryDirectory() as folder:
        for units in (5000, 50_000):
            file = Path(folder, "simulated.csv")
            db.simulate(db.System(db.Gamma(1, 0.5)), np.arange(1, 21), units).round(4).to_csv(file, index=False)
            times = in_turns(ours := partial(db.read, file), partial(pd.read_csv, file), repeats=15)
            yield Row(f"Reading {20 * units:,} rows", "`pandas.read_csv`", *times, 1 / 3, peak_memory(ours))
