"""Particles for a unit in service whose wear may not have begun."""

import numpy as np
from scipy.special import softmax

from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.likelihood.history import History
from degbayes.prognosis.likelihood.onset import variants_of
from degbayes.prognosis.units.particles import ParticleFilter


def from_readings_with_onset(particles: ParticleFilter, life: History) -> tuple[Array, ...]:
    """As `ParticleFilter.from_readings`, and then each particle's onset."""
    drawn, (distinct, column) = particles.drawn, np.unique(particles.draw, return_inverse=True)
    assert drawn.onset
    system = draws.take(particles.system, distinct)
    variants = variants_of(system, life, 2 if system.reads_exactly else 1)
    log_joint = variants.log_joint(system)
    if not (possible := np.isfinite(log_joint).any(axis=0)).any():
        life.steps.take(life.steps.gain != 0).check_rising("this process", rounded=False)
        raise DegbayesError(f"{life.steps.data.place(life.steps.row[-1])} has readings that this model cannot give.")
    weights = softmax(log_joint[:, np.where(possible, np.arange(len(possible)), possible.argmax())], axis=0)[:, column]
    below, chances = weights.cumsum(axis=0)[:-1], particles.onset_chances
    chosen = (below < chances).sum(axis=0)
    # An onset that is still to come is the last variant, and takes the top of the chances.
    rest = np.clip(1 - (1 - chances) / np.maximum(weights[-1], 1e-300), 1e-12, 1 - 1e-12)
    onset = np.where(
        np.isinf(variants.onset[chosen]), drawn.onset.quantiles(rest, variants.low[-1]), variants.onset[chosen]
    )

    origin, speed = drawn.direction * drawn.origin, drawn.unit_speed.quantiles(particles.chances[0])
    results = np.array(np.broadcast_arrays(origin, speed, origin, np.ones(len(chosen))))
    for variant in np.unique(chosen[variants.has_readings[chosen]]).tolist():
        at = np.flatnonzero(chosen == variant)
        results[:, at] = np.broadcast_arrays(*particles.some(at).from_readings(variants.history(variant), None))
    return *results, onset
