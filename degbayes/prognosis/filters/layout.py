"""The tables that filters read and write."""

from degbayes.numerics.compiled import NUMBER, NUMBERS, kernel

GAUGE, BOX, BARRIER, FINENESS, CHANCE, LAW, MONOTONE, CV, FACTOR, FACTOR_SD, SPEED, SPEED_CHANCE, HEAD = range(13)
"""The *head*. BOX is the gauge's resolution, and LAW the address of the process's `gain_law`. A filter that honours
BARRIER counts only the paths that are short of it at every reading. One that follows the speed writes its
quantile at SPEED_CHANCE to SPEED."""

MEAN, PER_SPEED, FIXED, START, LEVEL, MENDED, LOG_GAIN, TERM, FILTERED, WIDTH = range(10)
"""One *row* for each reading, LEVEL. At speed s, the gain before it has mean s·MEAN and variance s·PER_SPEED + FIXED.

START is the exact level that the step starts from, NaN to go on from the step before, or infinite to start afresh from
this reading. A filter writes the reading's log density to TERM. If CHANCE is a number, it also writes that quantile of
the true level to FILTERED.
"""

FROM_LAST, FROM_READING, FROM_ORIGIN, FROM_RESET, FROM_SHARE = range(5)
"""Where a step starts, before the parameters are known."""

NODES = 1024
"""The most nodes in a lattice. A filter's work space holds five times as many numbers."""

filter_kernel = kernel(NUMBERS, NUMBERS, NUMBERS, NUMBER, NUMBER)
"""(head, rows, work space, number of rows, speed) → the log likelihood."""
