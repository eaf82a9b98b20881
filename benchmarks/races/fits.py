"""Fits in a running process. Effective draws are the least bulk ones over the parameters that all units share."""

import logging
import time

import arviz as az
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
from timing import seconds

import degbayes as db
from races import Row, Rows, fleet

logging.getLogger("pymc").setLevel(logging.ERROR)


def refit() -> Rows:
    from surpyval.degradation import GammaProcess

    for units, readings, target in ((15, 16, 1), (1000, 50, 20)):
        data = fleet(units, readings)
        whole = pd.concat([data.drop_duplicates("unit").assign(time=0.0, value=0.0), data]).sort_values(
            ["unit", "time"]
        )
        found = {}

        def theirs(whole: pd.DataFrame = whole, found: dict = found) -> None:
            found["theirs"] = GammaProcess.fit_bayes(*whole[["time", "value", "unit"]].to_numpy().T, threshold=100)

        def ours(whole: pd.DataFrame = whole, found: dict = found) -> None:
            found["ours"] = db.fit(db.Model("gamma"), whole, draws=5500)

        times = seconds(ours, 7), seconds(theirs, 7 if units < 100 else 1)
        weights = found["theirs"].posterior.weights
        draws = found["ours"].diagnostics["ess"], weights.sum() ** 2 / np.square(weights).sum()
        remark = "{:,.0f} effective draws; their grid's weights are worth {:,.0f}".format(*draws)
        enough = units > 100 or draws[0] >= draws[1]
        yield Row(f"Gamma refit, {units:,} × {readings}", "surpyval `fit_bayes`", *times, target, remark, enough)


def _plain(data: pd.DataFrame, process: str, latent: bool) -> float:
    """Seconds of sampling for 1,000 effective draws, without compiling. Centred speeds sample best here."""
    before = data.groupby("unit")[["time", "value"]].shift(fill_value=0)
    wait, gain = (data[name].to_numpy() - before[name].to_numpy() for name in ("time", "value"))
    with pm.Model() as model:
        drift, sigma = pm.LogNormal("drift", 0, 1.5), pm.LogNormal("sigma", 0, 1.5)
        rate = drift
        if latent:
            spread = pm.LogNormal("spread", -1.3, 1)
            rate = pm.LogNormal("rates", pm.math.log(drift) - spread**2 / 2, spread, shape=data["unit"].nunique())
            rate = rate[data["unit"].to_numpy()]
        if process == "wiener":
            pm.Normal("gain", rate * wait, sigma * np.sqrt(wait), observed=gain)
        else:
            pm.Gamma("gain", alpha=rate * wait * drift / sigma**2, beta=drift / sigma**2, observed=gain)
    compiled, start = nutpie.compile_pymc_model(model), time.perf_counter()
    trace = nutpie.sample(compiled, draws=1000, chains=2, seed=1, progress_bar=False)
    taken, ess = time.perf_counter() - start, az.ess(trace, var_names=["drift", "sigma", *["spread"] * latent])
    return 1000 * taken / min(float(value) for value in ess.data_vars.values())


def _ours(data: pd.DataFrame, model: db.Model) -> float:
    """The same for the whole of `fit`, which also reads the table and checks the draws."""
    return 1000 * seconds(lambda: db.fit(model, data)) / db.fit(model, data).diagnostics["ess"]


def large_fit() -> Rows:
    for steps, lengths, target in (("five step lengths", 5, 1000), ("every step different", 2**30, None)):
        data = fleet(1000, 100, lengths=lengths)
        times = _ours(data, db.Model("gamma", origin=0)), _plain(data, "gamma", latent=False)
        yield Row(f"1,000 effective draws, gamma, 1,000 × 100, {steps}", "plain PyMC, nutpie", *times, target)


def unit_effects() -> Rows:
    for process, target in (("wiener", 30), ("gamma", 10)):
        data = fleet(1000, 100, process, lengths=5, unit_cv=0.3)
        times = _ours(data, db.Model(process, origin=0, unit_cv=True)), _plain(data, process, latent=True)
        yield Row(f"The same, five step lengths, {process} with unit effects", "a latent a unit", *times, target)
