"""The baseline: one fit, as an analyst would write it in PyMC. Usage: plain_pymc.py FILE"""

import sys

import pandas as pd
import pymc as pm

data = pd.read_csv(sys.argv[1]).query("time > 0")
before = data.groupby("unit")[["time", "value"]].shift(fill_value=0)
scale = data["time"].max()
start, end, gain = before["time"].to_numpy() / scale, data["time"].to_numpy() / scale, data["value"] - before["value"]

with pm.Model():
    level, sigma = pm.LogNormal("level", 0, 2), pm.LogNormal("sigma", 0, 2)
    pm.Gamma("gain", mu=level * (end - start), sigma=sigma * (end - start) ** 0.5, observed=gain)
    print(pm.sample(1000, chains=4, random_seed=1, progressbar=False)["posterior"].mean())
