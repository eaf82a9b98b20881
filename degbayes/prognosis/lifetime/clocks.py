"""A new unit's life in time, from its life in worn age."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.numerics.curves import Curves
from degbayes.numerics.quadrature import legendre
from degbayes.numerics.special import normal_density, probit
from degbayes.prognosis.lifetime.passage import Passage
from degbayes.system.effects.base import ClockEffect
from degbayes.work import on_cores

_OWN_SCORES = np.array([-8.0, -3.0, 0.0, 3.0, 8.0])
_WEAR_SCORES = np.array([-5.5, -2.0, 0.0, 2.0, 5.5])
_ERROR, _REACH, _ROWS = 1e-5, 5.5, 256


def in_time(law: Passage, effects: Iterable[ClockEffect]) -> Passage:
    for effect in effects:
        rows = draws.slices(len(law.curves.used), _ROWS)
        pieces = [(draws.take(law.curves, at), draws.take(effect, at)) for at in rows]
        curves = Curves.join(on_cores(lambda piece: _convolved(*piece), pieces))
        law = Passage.from_curves(curves, f"{law.method}, with quadrature over the {effect.name}")
    return law


def _convolved(wearing: Curves, effect: ClockEffect) -> Curves:
    """The integral runs over the effect's normal score, in panels that end at some quantiles of either term."""
    nodes, weights = legendre(6)
    knot = np.minimum((wearing.score < _WEAR_SCORES[:, None, None]).sum(axis=2), wearing.used - 1)
    quantiles = np.exp(wearing.log_time[np.arange(len(wearing.used)), knot])

    def score(log_time: Array) -> Array:
        time = np.exp(log_time).reshape(-1, len(wearing.used))
        of_wear = effect.z_for(time, quantiles[:, None]).clip(-8, 8)
        edges = np.sort(np.vstack([of_wear, _OWN_SCORES[:, None, None] + np.zeros(time.shape)]), axis=0)
        widths = np.diff(edges, axis=0)
        scores = edges[:-1] + widths * nodes[:, None, None, None]
        mass = weights[:, None, None, None] * widths * normal_density(scores)
        passed, short = ((mass * tail).sum(axis=(0, 1)) for tail in wearing.tails(effect.worn_by(time, scores)))
        return probit(passed / (passed + short), short / (passed + short)).reshape(log_time.shape)

    curves = Curves.tabulate(score, np.log(effect.lengthened(quantiles[2], 0.0)), _ERROR + 3 * wearing.error, _REACH)
    return replace(curves, endless=curves.endless | wearing.endless, error=curves.error + wearing.error + _ERROR)
