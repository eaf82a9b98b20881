"""lifelines' maximum-likelihood fits of a table that `life_data.py` wrote, as JSON. It needs an older pandas."""

import json
import sys

import lifelines
import numpy as np
import pandas as pd
from timing import seconds

table, fits = pd.read_csv(sys.argv[1]), {}
failed, shared = table["event"] == "failure", {"weights": table["count"], "entry": table["entry"]}
for law, fitter in {"weibull": lifelines.WeibullFitter(), "lognormal": lifelines.LogNormalFitter()}.items():

    def fit(fitter=fitter):
        if table["after"].isna().all():
            return fitter.fit(table["time"], failed, **shared)
        lower = table["after"].fillna(table["time"]).clip(lower=1e-12)
        return fitter.fit_interval_censoring(lower, table["time"].where(failed, np.inf), **shared)

    taken = seconds(fit, 5)
    values = [fitter.rho_, fitter.lambda_] if law == "weibull" else [np.exp(fitter.mu_), fitter.sigma_]
    fits[law] = {"values": values, "log_likelihood": fitter.log_likelihood_, "seconds": taken}
print(json.dumps(fits))
