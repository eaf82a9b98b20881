"""Moves a unit's wear forward until a barrier is crossed, with no time grid.

A step is drawn whole. If a crossing could lie inside it, it is split by each part's bridge, left half first. Monotone
wear is narrowed down to the jump that crosses, so the overshoot is kept. Brownian wear is split only until its mean is
as good as straight; then the bridge's exact crossing chance and crossing time apply. A step ends at each shock.
"""

import math
from typing import Any

import numpy as np

from degbayes.numerics import streams
from degbayes.numerics.compiled import NUMBER, NUMBERS, STREAM, call, inlined, jit, kernel, offset

DRIFT, SIGMA, PER_CLOCK, PER_TIME, BROWNIAN, INCREMENT, BRIDGE, TREND = range(8)
CLOCK, WEIGHT, START, END, SPEEDS_TIME, LENGTH, WIDTH = range(TREND + 9, TREND + 16)
"""A part is a run of pieces, each LENGTH long and valid up to age END. For shocks, DRIFT is their rate (NaN for one
jump), INCREMENT draws a size, and the size law's row follows the piece."""

DEPTH = 16
"""A crossing's time is found to 2^−DEPTH of a step, and put at the middle of what is left."""
_STRAIGHT = 0.002  # A bend of the mean under this share of the noise is ignored.


@inlined
def _clock(piece: Any, speed: float, age: float, length: float) -> float:
    if age + length / 2 < piece[START]:
        return 0.0
    if piece[SPEEDS_TIME]:  # Such a piece is the whole process.
        return call(np.int64(piece[CLOCK]), (offset(piece, TREND), speed * max(age, 0.0), speed * length))
    return (
        speed
        * piece[WEIGHT]
        * call(np.int64(piece[CLOCK]), (offset(piece, TREND), max(age - piece[START], 0.0), length))
    )


@jit
def _time_of(piece: Any, speed: float, age: float, length: float, clock: float) -> float:
    """When, within `length`, the clock has moved on that far."""
    whole = _clock(piece, speed, age, length)
    if abs(2 * _clock(piece, speed, age, length / 2) - whole) < 1e-12 * whole:
        return length * clock / whole
    low, high = 0.0, length
    while high - low > 1e-8 * high:
        middle = (low + high) / 2
        low, high = (middle, high) if _clock(piece, speed, age, middle) < clock else (low, middle)
    return high


@inlined
def _until_event(row: Any, stack: Any, stream: Any, age: float, speed: float, most: float) -> tuple[float, float]:
    """Cut the span at the next start, end of a piece or shock, and return it with what is added then.

    Shocks have no memory, so each call may draw the next one afresh. The flowing parts' pieces go on the stack.
    """
    span, added = most, 0.0
    for p in range(int(row[0] + row[1])):
        at = int(row[2 + p])
        while row[at + END] - age <= 1e-13 * abs(age):
            at += int(row[at + LENGTH])
        piece = offset(row, at)
        waits = piece[START] - age > 1e-13 * abs(age)
        edge = (piece[START] if waits else piece[END]) - age
        if edge < span * (1 - 1e-12):
            span, added = edge, 0.0
        if p < row[0]:
            stack[1 + p] = at
        elif math.isnan(piece[DRIFT]):
            if waits and edge <= span * (1 + 1e-12):
                added += call(np.int64(piece[INCREMENT]), (offset(piece, WIDTH), stream))
        else:
            clock = -math.log(streams.uniform(stream)) / piece[DRIFT]
            if clock < _clock(piece, speed, age, span):
                span = _time_of(piece, speed, age, span, clock)
                added = call(np.int64(piece[INCREMENT]), (offset(piece, WIDTH), stream))
    return span, added


_advance_kernel = kernel(NUMBERS, NUMBERS, STREAM, NUMBER, NUMBER, NUMBER, NUMBER, NUMBER)


@_advance_kernel
def advance_life(
    row: Any, stack: Any, stream: Any, age: float, wear: float, speed: float, span: float, barrier: float
) -> float:
    """`advance` under a life law, which only adds to the exposure. `first_failure` says when it ends."""
    stack[0] = wear - speed * span
    return span


@kernel(NUMBERS, NUMBERS, STREAM, NUMBER)
def first_failure(row: Any, stack: Any, stream: Any, exposure: float) -> float:
    """The exposure at which the first of some life laws strikes a unit that has lasted so far. stack[0] gets which.

    The row holds their number, and then for each its length, its `failure_age` and its parameters.
    """
    first, law = np.inf, offset(row, 1)
    for index in range(int(row[0])):
        strikes = call(np.int64(law[1]), (offset(law, 2), exposure, streams.uniform(stream)))
        if strikes < first:
            first, stack[0] = strikes, index
        law = offset(law, int(law[0]))
    return max(first, exposure)


@inlined
def _piece(row: Any, stack: Any, p: int) -> Any:
    return offset(row, int(stack[1 + p]))


@inlined
def _noise(piece: Any, middle: float, step: float, length: float) -> float:
    """The variance over `length` and its clock `step`, within a span whose middle is at that age."""
    return piece[PER_CLOCK] * step + (piece[PER_TIME] * length if middle > piece[START] else 0.0)


@_advance_kernel
def advance(
    row: Any, stack: Any, stream: Any, age: float, wear: float, speed: float, span: float, barrier: float
) -> float:
    """Returns the time moved, at most `span`. stack[0] gets the wear then: `barrier` or more after a crossing.

    After the flowing parts' pieces, the stack holds frames: a length of time, then each part's gain and clock step.
    """
    parts = int(row[0])
    frame = offset(stack, 1 + parts)
    added, stack[1] = 0.0, row[2]
    if parts > 1 or row[1] or row[int(row[2]) + START] or row[int(row[2]) + END] < np.inf:
        span, added = _until_event(row, stack, stream, age, speed, span)
    # Shorten a step whose mean goes far past the barrier: its bridge would lose the noise in rounding.
    while True:
        mean = 0.0
        for p in range(parts):
            frame[2 + 2 * p] = _clock(_piece(row, stack, p), speed, age, span)
            mean += _piece(row, stack, p)[DRIFT] * frame[2 + 2 * p]
        if mean <= 8 * (abs(barrier) + abs(wear)) or not span > 1e-12 * age:
            break
        span, added = span / 2, 0.0
    frame[0] = span
    for p in range(parts):
        part, step = _piece(row, stack, p), frame[2 + 2 * p]
        frame[1 + 2 * p] = call(
            np.int64(part[INCREMENT]), (part, stream, step, _noise(part, age + span / 2, step, span))
        )
    if parts != 1 or _piece(row, stack, 0)[BROWNIAN]:
        return _search(row, stack, stream, age, wear, speed, barrier, added)
    if wear + frame[1] < barrier:
        stack[0] = wear + frame[1] + added
        return span
    return _bisect(_piece(row, stack, 0), stack, stream, age, wear, speed, barrier)


@inlined
def _bisect(part: Any, stack: Any, stream: Any, age: float, wear: float, speed: float, barrier: float) -> float:
    """The time at which one monotone part crosses. That lies in just one half, so the first frame is enough."""
    span, gain, step, moved = stack[2], stack[3], stack[4], 0.0
    for _ in range(DEPTH):
        span /= 2
        first = _clock(part, speed, age + moved, span)
        second = max(step - first, 0.0)
        early = call(np.int64(part[BRIDGE]), (part, stream, gain, first, second, 0.0, 0.0))
        if wear + early >= barrier:
            gain, step = early, first
        else:
            wear, gain, step, moved = wear + early, gain - early, second, moved + span
    stack[0] = max(wear + gain, barrier)
    return moved + span / 2


@inlined
def _search(
    row: Any, stack: Any, stream: Any, age: float, wear: float, speed: float, barrier: float, added: float
) -> float:
    """Walk through the first frame, halving it wherever a crossing may hide. Returns the time moved."""
    parts = int(row[0])
    frames = offset(stack, 1 + parts)
    span = frames[0]
    top, now, middle, finest = 0, age, age + span / 2, 1.5 * span / 2**DEPTH
    while top >= 0:
        frame = offset(frames, top * (1 + 2 * parts))
        length = frame[0]
        end, variance, slack = _totals(row, stack, frame, now, middle, wear, speed)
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
            if parts == 1 and _piece(row, stack, 0)[PER_CLOCK]:  # That is a share of the clock step, not of the time.
                share = _time_of(_piece(row, stack, 0), speed, now, length, share * frame[2]) / length
            stack[0] = max(barrier, end) if slack > math.sqrt(variance) else barrier
            return now - age + share * length
        if split:
            _halve(row, stack, stream, frame, now, middle, speed)
            top += 1
        else:
            wear, now, top = end, now + length, top - 1
    stack[0] = wear + added
    return span


@inlined
def _totals(
    row: Any, stack: Any, frame: Any, now: float, middle: float, wear: float, speed: float
) -> tuple[float, float, float]:
    """The wear at a frame's end, its Brownian variance, and how far the rest of it can stray from a straight line."""
    parts, length = int(row[0]), frame[0]
    variance = slack = 0.0
    for p in range(parts):
        part, gain, step = _piece(row, stack, p), frame[1 + 2 * p], frame[2 + 2 * p]
        wear += gain
        if not part[BROWNIAN]:
            slack += gain
            continue
        variance += _noise(part, middle, step, length)
        if part[PER_TIME] or parts > 1:
            slack += part[DRIFT] * abs(2 * _clock(part, speed, now, length / 2) - step)
    return wear, variance, slack


@inlined
def _halve(row: Any, stack: Any, stream: Any, frame: Any, now: float, middle: float, speed: float) -> None:
    """The frame keeps its later half, and the earlier one goes on top of it."""
    parts, half = int(row[0]), frame[0] / 2
    left = offset(frame, 1 + 2 * parts)
    left[0] = frame[0] = half
    for p in range(parts):
        part, gain = _piece(row, stack, p), frame[1 + 2 * p]
        first = _clock(part, speed, now, half)
        second = max(frame[2 + 2 * p] - first, 0.0)
        halves = (first, second, _noise(part, middle, first, half), _noise(part, middle, second, half))
        early = call(np.int64(part[BRIDGE]), (part, stream, gain, *halves))
        left[1 + 2 * p], left[2 + 2 * p], frame[1 + 2 * p], frame[2 + 2 * p] = early, first, gain - early, second
