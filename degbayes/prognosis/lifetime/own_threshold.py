"""A new unit's life where its level of failure is normal, but the process runs on a transformed scale.

That level is written as a mixture of narrower normal ones, over each of which the transform is nearly straight.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from degbayes.numerics import draws
from degbayes.numerics.curves import Curves
from degbayes.numerics.special import normal_density
from degbayes.prognosis.lifetime.locations import over_locations
from degbayes.prognosis.lifetime.passage import Passage, new_unit_passage
from degbayes.system.locations import Locations
from degbayes.system.system import System

_FEW_DRAWS = 64


def over_transformed_thresholds(system: System, si: bool) -> Passage:
    if system.draws <= _FEW_DRAWS:
        width, scores = 0.35, np.linspace(-5, 5, 21)
        weights = normal_density(scores)
    else:
        width, (scores, weights) = 0.7, np.polynomial.hermite_e.hermegauss(5)
    rows = draws.take(system, np.tile(np.arange(system.draws), len(scores)))
    step, centre = rows.direction * rows.threshold_sd, np.repeat(scores, system.draws) * np.sqrt(1 - width**2)
    near, middle, far = (rows.with_own_thresholds(step * (centre + side * width)).distance for side in (-1, 0, 1))
    # At a bound of the scale, a level is out of all reach or far behind the origin.
    near, middle, far = (np.clip(x, -100 * rows.distance, 100 * rows.distance) for x in (near, middle, far))
    distance, sd = (near + far) / 2, np.hypot((far - near) / 2, rows.origin_sd) + 1e-9 * rows.distance
    weight = weights[:, None] * ndtr(distance / sd).reshape(len(scores), -1)
    weight /= weight.sum(axis=0)
    distance = np.maximum(distance, 1e-3 * rows.distance)
    law = new_unit_passage(rows.process, distance, rows.unit_speed, si, np.minimum(sd, 2 * distance))
    table = np.stack(np.broadcast_arrays(1.0, 1.0, weight))
    mixed = over_locations(law, Locations(None, None, 0, table, np.arange(system.draws)))
    skewness = 3 * abs(near + far - 2 * middle) / sd * width**3  # What the narrow normals leave out.
    error = float((weight * skewness.reshape(weight.shape)).sum(axis=0).mean()) / 15

    def tabulated() -> Curves:
        return replace(mixed.curves, error=mixed.curves.error + error)

    return replace(mixed, method=law.method, tabulated=tabulated, exact=False)
