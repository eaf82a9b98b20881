"""The records that the filters read and write."""

from degbayes.numerics.bands import CUTS
from degbayes.numerics.compiled import NUMBER, NUMBERS, kernel, record

TREND_ROW = ("exponent", "reference_time", *(f"trend_{at}" for at in range(2, 9)))
SETTINGS = record(
    f"{' '.join(TREND_ROW)} trend speeds_time speed_power drift per_clock per_time law monotone "
    "cv factor factor_sd wander_sd wander_memory "
    "origin origin_sd reset efficiency power shift radius "
    f"gauge_sd resolution barrier {' '.join(CUTS)} "
    "filter follows_speed quadratic first_reading of_one_life fineness traces "
    "speed_chance level_chance age_chance wander_chance speed age wander"
)
"""One draw's parameters, by line: of the process, the clock, the scale and the gauge. Then the method, and a particle.

A trend's kernel, at the address `trend`, reads the `TREND_ROW`. `law`, `filter`, `first_reading` and
`of_one_life` are addresses too. A speed multiplies the clock by its own `speed_power`, and a power of 0 has the clock
worked out afresh. A `radius` of 0 is no transform. A filter that honours `barrier` counts only the paths that stay
short of it.

Where the chances are above 0, a filter gives the true level at that quantile. One that `follows_speed` also writes the
`speed`, and under a wander the worn `age` and the `wander` now.
"""

STEP = record("mode group wait level repairs log_gain")
"""A reading and the step to it, before the parameters are known. Equal steps have one `group`."""

FROM_LAST, FROM_READING, FROM_ORIGIN, FROM_RESET, FROM_SHARE = range(5)
"""The modes, which say where a step starts."""

ROW = record(
    "age wait pace mean per_speed fixed repairs "
    "restarts afresh start start_sd level log_gain ratio slope log_slope bend "
    "term filtered "
    "innovation_variance normaliser filtered_at total"
)
"""The same under one draw, by line: the clock, the scale, a filter's results, and its notes.

At speed s the gain has mean s·mean and variance s·per_speed + fixed. `pace` is the speed that stresses, groups and
repairs give. A step that `restarts` begins at a level that is normal around `start` or, if it starts `afresh`, at this
reading. Any other goes on from the step before. Levels are on the process's scale, whose `slope` and `bend` at the
reading are given. `term` is the reading's log density, and `filtered` a quantile of the true level.
"""

LIFE = record(
    "first count log_jacobian guess variance pivot height slope curvature memo anchor spacing node left right"
)
"""A life's rows, and the integral over its speed. A group of lives has one too, which its members' follow.

`guess` and `variance` are of the log speed. With a `pivot`, the log likelihood is a parabola about that speed. The
nodes lie at anchor + k·spacing, and those in use run from `left` below `node` to `right` above it.
"""

NODES = 1024
"""The most nodes in a grid of levels."""

SIDE, MEMO = 256, 64
"""The most nodes of speed on either side of the mode, and how many values a life remembers."""

OWN_NODES, GROUP_NODES = 5 * NODES + SIDE, 5 * NODES + 3 * SIDE + 1
MEMOS = GROUP_NODES + SIDE + 1
"""Places in the work space. A filter has its start. Then come the middles of the log integrands, and the memos."""

filter_kernel = kernel(SETTINGS, ROW, NUMBERS, NUMBER, NUMBER)
"""(settings, rows, work space, number of rows, speed) → the log likelihood."""

integrand_kernel = kernel(SETTINGS, ROW, NUMBERS, LIFE, NUMBER)
"""(settings, rows, work space, a life or a group, log speed) → the log likelihood."""
