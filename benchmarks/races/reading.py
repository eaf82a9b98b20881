"""Reading a clean file."""

import tracemalloc
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from timing import in_turns

import degbayes as db
from races import Row, Rows


def reading() -> Rows:
    with TemporaryDirectory() as folder:
        for units, target in ((5000, None), (50_000, 1 / 3)):
            file = Path(folder, "simulated.csv")
            db.simulate(db.System(db.Gamma(1, 0.5)), np.arange(1, 21), units).round(4).to_csv(file, index=False)
            times = in_turns(partial(db.read, file), partial(pd.read_csv, file), repeats=15)
            tracemalloc.start()
            db.read(file)
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            yield Row(f"Reading {20 * units:,} rows", "`pandas.read_csv`", *times, target, f"{peak:.0f} MB of arrays")
