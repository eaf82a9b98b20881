"""The bias and error of estimates from failure times alone, against their number.

The truth has drift 1 and sigma 1, and the threshold is 10. Posterior medians (default priors) come by quadrature, which
spares thousands of sampler runs. Usage: failure_estimators.py [REPEATS]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import gammaincc, softmax

import degbayes as db
from degbayes.inference.preparation import prepare

REPEATS, AGES = int(sys.argv[1]) if sys.argv[1:] else 200, np.linspace(0, 50, 20_001)
FITS = {"wiener": ("wiener", "exact"), "gamma": ("gamma", "exact"), "gamma, B-S": ("gamma", "birnbaum_saunders")}
SCORES = 15 * stats.qmc.Sobol(2, rng=1).random(2048).T - 7.5


def estimates(process: str, likelihood: str, times: np.ndarray) -> list[float]:
    """The maxima of drift and sigma, then their posterior medians."""
    model, data = db.Model(process, likelihood=likelihood), db.read(pd.DataFrame({"time": times}))
    found, posterior = db.fit(model, data, threshold=10, method="mle").parameters, prepare(model, data, 10)
    points = posterior.modes[0].around(SCORES)
    weights, medians = softmax(posterior.log_density(points)), []
    for logs in points:
        order = np.argsort(logs)
        medians.append(np.exp(np.interp(0.5, np.cumsum(weights[order]) - weights[order] / 2, logs[order])))
    return [found["drift"].mean, found["sigma"].mean, *medians]


warnings.simplefilter("ignore", UserWarning)
print("| Wear | Failures | drift, maximum | sigma, maximum | drift, median | sigma, median |\n" + "|---" * 6 + "|")
checks = []
for label, (process, likelihood) in FITS.items():
    for count in (5, 15, 50):
        generator = np.random.default_rng(count)
        exact = np.interp(generator.random((REPEATS, count)), gammaincc(AGES, 10), AGES)
        samples = generator.wald(10, 100, (REPEATS, count)) if process == "wiener" else exact
        found = np.array([estimates(process, likelihood, times) for times in samples])
        cells = [f"{np.mean(x - 1):+.1%} / {np.sqrt(np.mean((x - 1) ** 2)):.1%}" for x in found.T]
        print(f"| {label} | {count} | {' | '.join(cells)} |", flush=True)
        if process == "wiener":  # The mean life is inverse Gaussian, and count·sigma² is chi-squared.
            laws = (stats.invgauss(0.1 / count, scale=100 * count), stats.chi2(count - 1))
            seen = (10 / found[:, 0], count * found[:, 1] ** 2)
            checks += [stats.kstest(x, law.cdf).pvalue for x, law in zip(seen, laws, strict=True)]
print("Cells are bias / root mean square error.")
print("Wiener maxima against their exact laws, Kolmogorov–Smirnov p:", ", ".join(f"{p:.2f}" for p in checks))
