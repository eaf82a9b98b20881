"""Moves a unit's wear forward until a barrier is crossed, with no time grid.

A step is drawn whole. If a crossing could lie inside it, it is split by each part's bridge, left half first. Monotone
wear is narrowed down to the jump that crosses, so the overshoot is kept. Brownian wear is split only until its mean is
as good as straight; then the bridge's exact crossing chance and crossing time apply.
"""

import math
from typing import Any

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics import draws, streams
from degbayes.numerics.compiled import NUMBER, NUMBERS, STREAM, call, kernel, offset
from degbayes.processes import Process

DRIFT, SIGMA, EXPONENT, REFERENCE, PER_CLOCK, PER_TIME, BROWNIAN, INCREMENT, BRIDGE, CLOCK, WIDTH = range(11)
DEPTH = 16
"""A crossing's time is found to 2^−DEPTH of a step, and put at the middle of what is left."""
_STRAIGHT = 0.002  # A bend of the mean under this share of the noise is ignored.


def parts_table(process: Process, size: int) -> Array:
    """One row a draw: the number of parts, then each part's parameters and its kernels' addresses."""
    columns: list[Any] = [len(process.parts)]
    for part in process.parts:
        clock = part.clock
        columns += [part.drift, part.sigma, clock.exponent, clock.reference_time]
        columns += [part.variance(1.0, 0.0), part.variance(0.0, 1.0), not part.monotone]
        columns += [part.increment.address, part.bridge.address, clock.kernel.address]
    return draws.rows(size, *columns)


def stack_size(process: Process) -> int:
    """Each frame of the stack holds a length of time, then each part's gain and clock step over it."""
    return 1 + (DEPTH + 2) * (1 + 2 * len(process.parts))


@kernel(NUMBERS, NUMBERS, STREAM, NUMBER, NUMBER, NUMBER, NUMBER, NUMBER)
def advance(
    row: Any, stack: Any, stream: Any, age: float, wear: float, speed: float, span: float, barrier: float
) -> float:
    """Returns the time moved, at most `span`. stack[0] gets the wear then: `barrier` or more after a crossing."""
    parts = int(row[0])
    size, frame = 1 + 2 * parts, offset(stack, 1)

    def clock(p: int, start: float, length: float) -> float:
        part = offset(row, 1 + p * WIDTH)
        return speed * call(np.int64(part[CLOCK]), (offset(part, EXPONENT), start, length))

    # Shorten a step whose mean goes far past the barrier: its bridge would lose the noise in rounding.
    while True:
        mean = 0.0
        for p in range(parts):
            frame[2 + 2 * p] = clock(p, age, span)
            mean += row[1 + p * WIDTH + DRIFT] * frame[2 + 2 * p]
        if mean <= 8 * (abs(barrier) + abs(wear)) or not span > 1e-12 * age:
            break
        span /= 2
    frame[0] = span
    for p in range(parts):
        part, step = offset(row, 1 + p * WIDTH), frame[2 + 2 * p]
        frame[1 + 2 * p] = call(
            np.int64(part[INCREMENT]), (part, stream, step, part[PER_CLOCK] * step + part[PER_TIME] * span)
        )

    top, now, finest = 0, age, 1.5 * span / 2**DEPTH
    while top >= 0:
        frame = offset(stack, 1 + top * size)
        length, end, variance, slack = frame[0], wear, 0.0, 0.0
        for p in range(parts):
            part, gain, step = offset(row, 1 + p * WIDTH), frame[1 + 2 * p], frame[2 + 2 * p]
            end += gain
            if not part[BROWNIAN]:
                slack += gain
                continue
            variance += part[PER_CLOCK] * step + part[PER_TIME] * length
            if part[PER_TIME] or parts > 1:
                slack += part[DRIFT] * abs(2 * clock(p, now, length / 2) - step)
        near, far = barrier - wear, barrier - end
        split = False
        if variance == 0:
            if far <= 0 and length < finest:
                stack[0] = end
                return now - age + length / 2
            split = far <= 0
        elif min(near, far) > slack and (near - slack) * (far - slack) > 10 * variance:
            pass
        elif slack > _STRAIGHT * math.sqrt(variance) and length >= finest:
            split = True
        elif far <= 0 or streams.uniform(stream) < math.exp(-2 * near * far / variance):
            odds = streams.wald(stream, near / abs(far), near * near / variance)
            share = 1 - 1 / (1 + odds)
            if parts == 1 and row[1 + PER_CLOCK]:  # That is a share of the clock step, not of the time.
                low, high = 0.0, 1.0
                for _ in range(24):
                    middle = (low + high) / 2
                    low, high = (middle, high) if clock(0, now, middle * length) < share * frame[2] else (low, middle)
                share = (low + high) / 2
            stack[0] = max(barrier, end) if slack > math.sqrt(variance) else barrier
            return now - age + share * length
        if not split:
            wear, now, top = end, now + length, top - 1
            continue
        left, half = offset(frame, size), length / 2
        left[0] = frame[0] = half
        for p in range(parts):
            part, gain, first = offset(row, 1 + p * WIDTH), frame[1 + 2 * p], clock(p, now, half)
            second, fixed = max(frame[2 + 2 * p] - first, 0.0), part[PER_TIME] * half
            noise = (part[PER_CLOCK] * first + fixed, part[PER_CLOCK] * second + fixed)
            early = call(np.int64(part[BRIDGE]), (part, stream, gain, first, second, *noise))
            left[1 + 2 * p], left[2 + 2 * p], frame[1 + 2 * p], frame[2 + 2 * p] = early, first, gain - early, second
        top += 1
    stack[0] = wear
    return span
