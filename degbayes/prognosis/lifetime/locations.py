"""The life of a new unit that may go into any of a fleet's locations."""

from dataclasses import replace
from functools import partial

import numpy as np

from degbayes.estimate import Array, Draws
from degbayes.numerics.curves import Curves
from degbayes.numerics.special import probit
from degbayes.prognosis.lifetime.passage import SIMULATED, Passage, Tails
from degbayes.system.locations import Locations


def over_locations(law: Passage, locations: Locations) -> Passage:
    """From the law of each of their rows, that of each draw."""

    def mixed(tails: Tails, time: Draws) -> tuple[Array, Array]:
        passed, short = tails(locations.spread(time))
        return locations.mean(passed), locations.mean(short)

    def tabulated() -> Curves:
        rows = law.curves
        middle = locations.mean(np.mean(rows.span, axis=0))
        curves = Curves.tabulate(lambda log_time: probit(*mixed(rows.tails, np.exp(log_time))), middle, 3 * rows.error)
        endless = curves.endless | (locations.mean(1.0 * rows.endless) > 0)
        return replace(curves, endless=endless, error=curves.error + rows.error)

    method = law.method if law.method == SIMULATED else f"{law.method}, over {locations.method}"
    return Passage(partial(mixed, law.tails), method, tabulated, law.exact)
