"""Kinds of fault, each of which moves the signals in a direction of its own. Users read "patterns of wear"."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from degbayes.data.sensors.log import Log
from degbayes.estimate import Array

_FEWEST_LIVES, _MOST_KINDS = 5, 4
_APART = 4.5  # In sds within the kinds. The halves of a normal law are 2.7 apart, and those of a uniform law 3.5.
_STAGES = 1.2 * np.linspace(0, 1, 25) ** 2


@dataclass(frozen=True, eq=False)
class Faults:
    """Each array has an entry for each kind. Levels are those of the scaled signals."""

    count: Array
    """Of the lives that ended so."""
    new: Array
    rise: Array
    """The mean level when new, and the mean change from there to failure."""
    of_end: Array
    of_rise: Array
    """The covariances, over lives, of the level at failure and of the change up to it."""

    def __len__(self) -> int:
        return len(self.count)

    def chances(self, levels: Array, log: Log, noise: Array, memory: float) -> Array:
        """(life, kind), from the change between the life's first readings and its latest."""
        scores = np.zeros((len(log.sizes), len(self)))
        for life, rows in enumerate(np.split(levels, log.firsts[1:]) if len(self) > 1 else ()):
            windows = rows[: min(len(rows) // 2, round(3 * memory))], rows[len(rows) // 2 :][-round(memory) :]
            counts = np.array([np.isfinite(window).sum(axis=0) for window in windows])
            seen = counts.all(axis=0)
            start, now = (np.nanmean(window[:, seen], axis=0) if seen.any() else np.zeros(0) for window in windows)
            root, stage = np.sqrt((1 / counts[:, seen]).sum(axis=0)), _STAGES[:, None, None]
            covariance = stage[..., None] ** 2 * self.of_rise[:, seen][..., seen]
            covariance = covariance + noise[seen][:, seen] * np.outer(root, root)
            miss = now - start - stage * self.rise[:, seen]
            distance = (miss * np.linalg.solve(covariance, miss[..., None])[..., 0]).sum(axis=-1)
            scores[life] = logsumexp(-(distance + np.linalg.slogdet(covariance)[1]) / 2, axis=0)
        return np.asarray(softmax(scores + np.log(self.count), axis=1))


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
