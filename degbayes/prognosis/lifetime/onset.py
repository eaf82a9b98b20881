"""A new unit's life as the sum of its quiet time and the time that its wear then takes."""

from dataclasses import replace

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.numerics.curves import Curves
from degbayes.numerics.quadrature import legendre
from degbayes.numerics.special import normal_density, probit
from degbayes.prognosis.lifetime.passage import Passage
from degbayes.system.effects.onset import Onset

_ONSET_SCORES = np.array([-8.0, -3.0, 0.0, 3.0, 8.0])
_WEAR_SCORES = np.array([-5.5, -2.0, 0.0, 2.0, 5.5])
_ERROR, _REACH, _ROWS = 1e-5, 5.5, 256


def after_onset(wearing: Passage, onset: Onset) -> Passage:
    rows = [slice(start, start + _ROWS) for start in range(0, len(wearing.curves.used), _ROWS)]
    curves = Curves.join([_convolved(draws.take(wearing.curves, at), draws.take(onset, at)) for at in rows])
    return Passage.from_curves(curves, f"{wearing.method}, with quadrature over the onset")


def _convolved(wearing: Curves, onset: Onset) -> Curves:
    """The integral runs over the onset's normal score, in panels that end at some quantiles of either term."""
    (centre, sd), (nodes, weights) = onset.log_moments(), legendre(6)
    knot = np.minimum((wearing.score < _WEAR_SCORES[:, None, None]).sum(axis=2), wearing.used - 1)
    quantiles = np.exp(wearing.log_time[np.arange(len(wearing.used)), knot])

    def score(log_time: Array) -> Array:
        time = np.exp(log_time).reshape(-1, len(wearing.used))
        of_wear = onset.score(np.maximum(time - quantiles[:, None], 0)).clip(-8, 8)
        edges = np.sort(np.vstack([of_wear, _ONSET_SCORES[:, None, None] + np.zeros(time.shape)]), axis=0)
        widths = np.diff(edges, axis=0)
        scores = edges[:-1] + widths * nodes[:, None, None, None]
        mass = weights[:, None, None, None] * widths * normal_density(scores)
        left = np.maximum(time - np.exp(centre + sd * scores), 0)
        passed, short = ((mass * tail).sum(axis=(0, 1)) for tail in wearing.tails(left))
        return probit(passed / (passed + short), short / (passed + short)).reshape(log_time.shape)

    curves = Curves.tabulate(score, np.log(onset.mean + quantiles[2]), _ERROR + 3 * wearing.error, _REACH)
    return replace(curves, endless=curves.endless | wearing.endless, error=curves.error + wearing.error + _ERROR)
