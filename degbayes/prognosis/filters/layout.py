"""The tables that filters read and write."""

from degbayes.numerics.compiled import NUMBER, NUMBERS, kernel

GAUGE_SD, RESOLUTION, BARRIER, FINENESS, CHANCE, LAW, MONOTONE, CV, FACTOR, FACTOR_SD, SPEED, SPEED_CHANCE = range(12)
ORIGIN_SD, FIRST_READING, SETTINGS = range(12, 15)
"""A filter's *settings*. LAW is the address of the process's `gain_law`. A filter that honours BARRIER counts only the
paths that are short of it at every reading. One that follows the speed writes its quantile at SPEED_CHANCE to SPEED.
FIRST_READING is the address of `lattice.first_reading`, where an exact gauge needs it."""

MEAN, PER_SPEED, FIXED, START, LEVEL, REPAIRS, LOG_GAIN, TERM, FILTERED, START_SD = range(10)
"""One *row* for each reading, LEVEL. At speed s, the gain before it has mean s·MEAN and variance s·PER_SPEED + FIXED.

START is the level that the step starts from, NaN to go on from the step before, or infinite to start afresh from this
reading. The true start is normal around it, with START_SD. A filter writes the reading's log density to TERM. If CHANCE
is a number, it also writes that quantile of the true level to FILTERED.
"""

INNOVATION, INNOVATION_VARIANCE, NORMALISER, SPEED_MEAN, SPEED_VARIANCE, COVARIANCE, WIDTH = range(10, 17)
"""The rest of a row, which the Kalman filters leave for the adjoint pass. The last three hold before the step."""

FROM_LAST, FROM_READING, FROM_ORIGIN, FROM_RESET, FROM_SHARE = range(5)
"""Where a step starts, before the parameters are known."""

NODES = 1024
"""The most nodes in a lattice. A filter's work space holds five times as many numbers."""

filter_kernel = kernel(NUMBERS, NUMBERS, NUMBERS, NUMBER, NUMBER)
"""(settings, rows, work space, number of rows, speed) → the log likelihood."""
