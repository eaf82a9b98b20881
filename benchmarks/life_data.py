"""Weibull and lognormal fits beside lifelines', which runs in an environment of its own. Usage: life_data.py [FILE ...]

Without a file, it takes a simulated fleet of 4,204 units, most of them first seen in mid-life and still running.
"""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from timing import HERE, seconds

import degbayes as db

LIFELINES = ["uv", "run", "-q", "--isolated", "--no-project", "--with", "lifelines==0.30.3", HERE / "lifelines_fit.py"]


def simulated() -> pd.DataFrame:
    generator = np.random.default_rng(1)
    entry, life = generator.integers(50, size=6000), np.ceil(80 * generator.weibull(3.7, 6000))
    table = pd.DataFrame({"time": np.minimum(life, entry + 10), "failed": life <= entry + 10, "entry": entry})
    return table[life > entry][:4204]


def theirs(data: db.Readings) -> dict:
    event = np.where(data.survived, "running", "failure")
    table = pd.DataFrame(
        {"time": data.age, "event": event, "count": data.count, "entry": data.entry, "after": data.after}
    )
    with TemporaryDirectory() as folder:
        table.to_csv(file := Path(folder, "lives.csv"), index=False)
        return json.loads(subprocess.run([*LIFELINES, file], check=True, stdout=subprocess.PIPE).stdout)


print(
    "| Data | Law | Parameters differ by | Log likelihood gained | lifelines, s | Our maximum, s | Our posterior, s |"
)
print("|---" * 7 + "|")
for source in sys.argv[1:] or [None]:
    data = db.read(source or simulated())
    for law, peer in theirs(data).items():
        fit = partial(db.fit, db.Model(law), data)
        best = fit(method="mle")
        differ = max(
            abs(ours.mean / value - 1) for ours, value in zip(best.parameters.values(), peer["values"], strict=True)
        )
        sampling, gained = seconds(fit, 5), best.log_likelihood - peer["log_likelihood"]
        print(
            f"| {Path(source or 'simulated').stem} | {law} | {differ:.0e} | {gained:.0e} "
            f"| {peer['seconds']:.2g} | {seconds(partial(fit, method='mle'), 5):.2g} "
            f"| {sampling:.2g} ({sampling / peer['seconds']:.1f}×) |",
            flush=True,
        )
