"""Save a small fit of each kind in the present format, with what each holds and predicts.

Run it once for each new format, from the folder `tests`: python -m model.keep_fits. Never change an older folder.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from inference.forms import CAUSED, KEPT, LOG
from support import ROOT, fleet

import degbayes as db
from degbayes.model.netcdf import FORMAT, encode
from degbayes.report import objects


def held(fit):
    """What must stay as it is."""
    shown = objects.fit(fit) | {"readings": objects.readings(fit.data), "labels": vars(fit.data.labels)}
    groups = {name: sorted(map(str, node.data_vars)) for name, node in fit.tree.children.items()}
    stated = None if fit.fusion else fit.threshold or (8 if fit.falling else 200)
    system = fit.system("Minimum" if fit.model.groups else stated)
    rest = {"groups": groups, "rivals": len(system.basis.rivals), "median_life": db.life(system.alone).quantile(0.5)}
    return json.loads(objects.dumps(shown | rest))


def fits():
    def table(name, rows):
        return pd.read_csv(ROOT / f"data/simulated-{name}.csv").head(rows)

    few, plain = {"draws": 80}, fleet("gamma", units=4)
    stressed = plain.assign(celsius=np.repeat([60, 60, 90, 90], 6))
    stress = {"celsius": {"law": "arrhenius", "use": 40}}
    shocks = [{"process": "gamma"}, {"process": "shocks", "size": {"law": "exponential"}}]
    repairs = db.Model("wiener", trend="power", origin=0, repair={"factor": True, "factor_sd": True})
    repeated = db.Model("wiener", repair={"reset": 4, "factor": db.Prior(0.9, 1.8)})
    survey = db.Model("wiener", origin="Nominal", measurement_sd=0.1, outliers=True, groups={"Circuit": {"cv": 0.4}})
    own, traits = db.Model("gamma", origin=0), plain.assign(site=np.repeat(list("NNSS"), 6))
    logs = pd.read_csv(ROOT / "data/simulated-sensors.csv").query("unit <= 'SIM-10'").iloc[::4]
    sensors = db.read(logs.drop(columns="event"), time="week", signals="all", conditions=["load"], ends="failure")
    with db.build(own, traits, speed=lambda units: pm.LogNormal("north") ** (units["site"] == "N").to_numpy()):
        drawn = pm.sample(40, chains=2, random_seed=1, quiet=True)
    return {
        "sampled": db.fit(db.Model("inverse_gaussian", sigma=db.Prior(0.1, 2)), plain, **few),
        "maximum": db.fit(db.Model("gamma", origin=0, stress=stress), stressed, method="mle"),
        "known": db.fit(db.Model("gamma", drift=1, sigma=0.5, origin=0), plain),
        "chosen": db.fit(db.Model(origin=0, measurement_sd=False), plain, **few),
        "dated": db.fit(db.Model("gamma", unit_cv=True, measurement_sd=True), table("pumps", 30), **few),
        "failures": db.fit(repeated, table("failures", 14), threshold=10, **few),
        "repairs": db.fit(repairs, table("maintained", 24), **few),
        "weibull": db.fit(db.Model("weibull", shape=pm.Gamma.dist(4, 2)), KEPT, **few),
        "modes": db.fit(db.Model("weibull"), CAUSED, **few),
        "repaired": db.fit(db.Model("weibull"), LOG, **few),
        "own": db.from_posterior(own, traits, drawn),
        "survey": db.fit(survey, table("survey", 60), threshold="Minimum", method="mle"),
        "shaped": db.fit(db.Model("wiener", origin=0, transform={"offset": 2}, spacing=2), plain, **few),
        "assets": db.fit(own, db.read(traits, asset="site"), threshold=200, **few),
        "sensors": db.fit(db.Model("drift", correlated=True), sensors, **few),
        "shocks": db.fit(db.Model(parts=shocks, origin=0), plain, **few),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    (folder := Path(__file__).parent / f"fits/format-{FORMAT}").mkdir(parents=True)
    for name, fit in fits().items():
        (folder / f"{name}.nc").write_bytes(encode(vars(fit)))
        (folder / f"{name}.json").write_text(json.dumps(held(fit)) + "\n")
