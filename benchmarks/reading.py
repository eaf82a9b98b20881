"""Reading a clean file beside `pandas.read_csv`, at a tenth of a million rows and at a million."""

import tracemalloc
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from timing import seconds

import degbayes as db

with TemporaryDirectory() as folder:
    for units in (5000, 50_000):
        file = Path(folder, "wear.csv")
        db.simulate(db.System(db.Gamma(1, 0.5)), np.arange(1, 21), units).round(4).to_csv(file, index=False)
        ours, plain = (seconds(lambda read=read, file=file: read(file), 5) for read in (db.read, pd.read_csv))
        tracemalloc.start()
        db.read(file)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"{20 * units:,} rows: {ours:.2f} s and {peak:.0f} MB, {ours / plain:.1f} times pandas (target: 3)")
