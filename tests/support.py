"""Made-up readings and posteriors, drawn without the package's own samplers."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import degbayes as db
from degbayes.system.effects.groups import level_dimension, speed_variable

ROOT = Path(__file__).parents[1]
FITS = sorted(ROOT.glob("tests/model/fits/*/*.nc"))
PROCESSES = {"wiener": db.Wiener, "gamma": db.Gamma, "inverse_gaussian": db.InverseGaussian}


def law(process, mean, variance):
    """SciPy's distribution of a gain."""
    if process == "wiener":
        return stats.norm(mean, np.sqrt(variance))
    if process == "gamma":
        return stats.gamma(mean**2 / variance, scale=variance / mean)
    return stats.invgauss(variance / mean**2, scale=mean**3 / variance)


def table(times, levels):
    """Readings from levels (unit, time)."""
    units = np.repeat([f"u{k}" for k in range(len(levels))], len(times))
    return pd.DataFrame({"unit": units, "time": np.tile(times, len(levels)), "value": np.ravel(levels)})


def levels(process, times, speeds, drift=1.0, sigma=0.5, exponent=1.0, seed=0):
    """True levels (unit, time) from 0, with the greatest time as the reference."""
    edges = np.append(0.0, times)
    clock = np.outer(speeds, np.diff(edges[-1] * (edges / edges[-1]) ** exponent))
    variance = sigma**2 * (np.diff(edges) + 0 * clock if process == "wiener" else clock)
    return law(process, drift * clock, variance).rvs(size=clock.shape, random_state=seed).cumsum(axis=1)


def fleet(process, units=8, times=(1, 2, 3.5, 5, 6, 8), **truth):
    return table(times, levels(process, times, np.ones(units), **truth))


def fit_of_groups(count, spread=0.05):
    """A made-up fit, in which the speed of site `k` lies around 2 ** (k / (count − 1)) for k from 0."""
    readings = fleet("gamma", units=count, times=(1, 2)).assign(site=lambda rows: rows["unit"].str.replace("u", "S"))
    model = db.Model("gamma", trend="linear", drift=1, sigma=0.5, origin=0, groups={"site": {"cv": 0.5}})
    speeds = 2 ** np.linspace(0, 1, count) * np.random.default_rng(0).lognormal(0, spread, (1, 400, count))
    draws = xr.Dataset(
        {speed_variable("site"): (("chain", "draw", level_dimension("site")), speeds)},
        {level_dimension("site"): readings["site"].unique().tolist()},
    )
    return db.Fit(model, db.read(readings), xr.DataTree.from_dict({"posterior": draws}), "nuts")


def posterior(process=db.Gamma, size=400, spread=0.15, **rest):
    scores = np.random.default_rng(3).normal(size=(2, size))
    return process(np.exp(spread * scores[0]), np.exp(spread * scores[1]), **rest)
