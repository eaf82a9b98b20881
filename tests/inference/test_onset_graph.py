"""The accelerated likelihood of an onset is the graph's, with the onset integrated out. All data are made up."""

from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import degbayes as db
from degbayes.inference.graph.model import build_graph
from degbayes.inference.preparation import prepare

TIMES, CURVED = [8.0, 16, 24], {"trend": "power", "exponent": 1.4, "reference_time": 20}
BEGUN, QUIET, NOISY = [0, 1.7, 4.9], [0, 0, 0], [-0.2, 1.7, 4.9]


def over_gains(density, point):
    """The log density is a parabola in the hidden gains, so differences give its integral exactly."""

    def at(gains):
        return density(point | {"gain": gains})

    axes, middle = np.eye(len(TIMES)), at(np.zeros(len(TIMES)))
    ahead, behind = (np.array([at(sign * axis) for axis in axes]) for sign in (1, -1))
    slope, curvature = (ahead - behind) / 2, np.diag(2 * middle - ahead - behind)
    for i, j in combinations(range(len(TIMES)), 2):
        curvature[i, j] = curvature[j, i] = ahead[i] + ahead[j] - middle - at(axes[i] + axes[j])
    return middle + (slope @ np.linalg.solve(curvature, slope) - np.linalg.slogdet(curvature / (2 * np.pi))[1]) / 2


@pytest.mark.parametrize(
    ("process", "keys", "lives"),
    [
        ("gamma", {}, [BEGUN, QUIET]),
        ("inverse_gaussian", CURVED, [[1.2, 5.1, 9.9], QUIET]),
        ("wiener", CURVED, [BEGUN]),
        ("wiener", {"measurement_sd": 0.3}, [NOISY]),
        ("wiener", {"measurement_sd": 0.3, "diffusion": "trend", **CURVED}, [[0.1, -0.2, 0.3]]),
    ],
)
def test_the_accelerators_density_is_the_graphs(process, keys, lives):
    frame = pd.concat(pd.DataFrame({"unit": f"u{at}", "time": TIMES, "value": life}) for at, life in enumerate(lives))
    onset = {"mean": db.Prior(5, 40), "cv": 0.5}
    model = db.Model(process, origin=0, drift=0.5, sigma=0.4, onset=onset, **keys)
    posterior = prepare(model, db.read(frame), 10, falling=False)
    graph = build_graph(posterior)
    mean, age = (graph.rvs_to_values[graph[name]].name for name in ("onset.mean", "onset_age"))
    noisy = "measurement_sd" in keys
    terms = graph.logp([rv for rv in (*graph.basic_RVs, *graph.potentials) if rv.name != "onset.mean"])
    density = graph.compile_fn(terms, inputs=graph.value_vars, mode="FAST_COMPILE")
    if noisy:
        density = partial(over_gains, density)
    # Of the log onset, or of its log odds in its step.
    grid, step = np.linspace(*((0.5, 4.8) if noisy else (-12, 12)), 90, retstep=True)
    for value in (10.0, 22.0):
        expected = logsumexp([density({mean: np.log(value), age: np.array([x])}) for x in grid]) + np.log(step)
        values = posterior.space.known | {"onset.mean": np.array([value])}
        assert posterior.likelihood.total(values, fineness=2) == pytest.approx(expected, abs=0.005)
        assert posterior.likelihood.total(values) == pytest.approx(expected, abs=0.05)  # With half the nodes.
