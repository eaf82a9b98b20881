"""Kinds of fault, each of which moves the signals in a direction of its own."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from degbayes.data.sensors.log import Log, patterns
from degbayes.estimate import Array

_FEWEST_LIVES, _MOST_KINDS = 5, 4
_APART = 6.0  # In sds within the kinds. The halves of a normal law are 2.7 apart, and those of a uniform law 3.5.
_STAGES = np.linspace(0, 1.2, 13)


@dataclass(frozen=True, eq=False)
class Faults:
    """Each array has an entry for each kind. Levels are those of the scaled signals."""

    count: Array
    """Of the lives that ended so."""
    new: Array
    rise: Array
    """The mean level when new, and the mean change from there to failure."""
    of_new: Array
    of_end: Array
    of_rise: Array
    """The covariances, over lives, of the level when new, of that at failure, and of their difference."""

    def __len__(self) -> int:
        return len(self.count)

    def chances(self, levels: Array, log: Log, noise: Array, memory: float) -> Array:
        """(row, kind), by a running mean of the life's readings so far. No row looks ahead."""
        if len(self) == 1:
            return np.ones((len(levels), 1))
        recent = pd.DataFrame(levels).groupby(log.life).ewm(span=memory).mean().to_numpy()
        stage = _STAGES[:, None, None, None]
        means = self.new + stage[..., 0] * self.rise
        # That of (1 − stage)·new + stage·end.
        covariances = (1 - stage) * self.of_new + stage * self.of_end - stage * (1 - stage) * self.of_rise
        covariances = covariances + noise * min(1.0, 3 / memory)
        scores, (masks, which) = np.zeros((len(_STAGES), len(self), len(levels))), patterns(np.isfinite(recent))
        for at, seen in enumerate(masks):
            rows = which == at
            values, vectors = np.linalg.eigh(covariances[..., seen, :][..., seen])
            values = np.maximum(values, 1e-3 / memory)
            whitening, chosen = vectors / np.sqrt(values)[..., None, :], recent[rows][:, seen]
            for place in np.ndindex(scores.shape[:2]):
                misses = (chosen - means[place][seen]) @ whitening[place]
                scores[place][rows] = -(np.einsum("ij,ij->i", misses, misses) + np.log(values[place]).sum()) / 2
        return np.asarray(softmax(logsumexp(scores, axis=0).T + np.log(self.count), axis=1))


def kinds_of(rises: Array) -> Array:
    """Each life's kind. A set of lives is split only where their directions fall into two distinct clusters."""
    directions = rises / np.maximum(np.linalg.norm(rises, axis=1, keepdims=True), 1e-300)
    kind, waiting = np.zeros(len(rises), dtype=int), [0]
    while waiting and kind.max() + 1 < _MOST_KINDS:
        lives = np.flatnonzero(kind == (parent := waiting.pop(0)))
        if (side := _split(directions[lives])) is not None:
            kind[lives[side]] = kind.max() + 1
            waiting += [parent, int(kind.max())]
    return kind


def _split(directions: Array) -> Array | None:
    """Two-means clusters in the metric of their common covariance, started from each leading principal component."""
    count, width = directions.shape
    centred, best, widest = directions - directions.mean(axis=0), None, _APART
    for scores in np.linalg.svd(centred, full_matrices=False)[0].T[:3]:
        side = scores > 0
        for _ in range(15):
            if side.all() or not side.any():
                break
            ends = centred[side].mean(axis=0), centred[~side].mean(axis=0)
            within = centred - np.where(side[:, None], *ends)
            covariance = within.T @ within / count
            covariance += (2 * np.trace(covariance) / count + 1e-3 / width) * np.eye(width)
            axis = np.linalg.solve(covariance, ends[0] - ends[1])
            side = (centred - (ends[0] + ends[1]) / 2) @ axis > 0
        else:
            apart = np.sqrt(axis @ (ends[0] - ends[1]))
            if apart > widest and min(side.sum(), (~side).sum()) >= _FEWEST_LIVES:
                best, widest = side, apart
    return best
