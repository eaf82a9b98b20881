"""The engine's compiled loop: one path after another, from a new unit or one in service.

Each path has its own random stream, keyed by (seed, draw, path) and keyed again at every visit. That gives common
random numbers to rival policies, and one answer on any number of threads. Only sums are kept, so memory does not grow
with the paths.
"""

import math
from typing import Any

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics import streams
from degbayes.numerics.compiled import call, inlined, jit, offset, pointer
from degbayes.simulation import codes
from degbayes.simulation.codes import ALERT, FAILED, MEMORY, MEND, NEW, REPAIRED, VISIT, WAIT

MOST_EVENTS = 200_000
"""A cycle that takes more visits than this, or outlasts 2^40 typical lives, is cut off and counted as UNFINISHED."""

# The sums kept for each draw. The first nine are the cycle's totals.
COST2, COST_SPAN, SPAN2, DOWN2, DOWN_LENGTH, LENGTH2, UNFINISHED, WORK, FAILURES, SUMS = range(9, 19)
MARKS = ("availability", "reliability", "interval_reliability", "uptime", "cost")
"""What is kept for each time. The sums of these, then of their squares, follow the others."""

_DISTANCE, _OFFSET, _LIFE, _EARLIEST, _CV, _GAUGE, _WEAR, _AGE, _SPEED, _LAST, _READING, _SINCE, _REPAIR = range(13)
SIZE = _REPAIR + 5
_DISCOUNT = _TAKES = 6  # The durations follow the discount, each at _TAKES + its action.
_RESOLUTION, _ORIGIN, _INSPECTS, _MONITORS, _SHOWS, _MOVES, _WINDOW = range(10, 17)
_ADVANCE, _STEP, _FACTOR, _MENDED, _SHIFT, _PARTS, _MOST = range(17, 24)


@jit
def run(
    table: Array,
    terms: Array,
    settings: Array,
    times: Array,
    seed: Any,
    items: Array,
    sums: Array,
    work: Any,
    state: Any,
) -> None:
    count, totals = len(times), pointer(work, MEMORY + 3)
    horizon = times.max() + terms[_WINDOW] if count else np.inf
    book = (pointer(terms, 0), totals, pointer(times, 0), count)
    for item in range(len(items)):
        draw, out = items[item, 0], pointer(sums, item * sums.shape[1])
        unit, of_draw = pointer(table, draw * table.shape[1]), streams.branch(seed, draw)
        for path in range(items[item, 1], items[item, 2]):
            for k in range(9 + len(MARKS) * count):
                totals[k] = 0.0
            key = streams.branch(of_draw, path)
            spent, finished, failures = _path(
                unit, pointer(settings, 0), book, pointer(work, 0), pointer(state, 8), key, horizon
            )
            cost, span = 0.0, totals[codes.SPAN]
            down, length = totals[codes.DOWN], totals[codes.LENGTH]
            for k in range(9):
                out[k] += totals[k]
                cost += book[0][k] * totals[k] if k < codes.SPAN else 0.0
            squares = (cost * cost, cost * span, span * span, down * down, down * length, length * length)
            for k in range(6):
                out[COST2 + k] += squares[k]
            out[UNFINISHED] += not finished
            out[WORK], out[FAILURES] = out[WORK] + spent, out[FAILURES] + failures
            for k in range(len(MARKS) * count):
                mark = totals[9 + k]
                out[SUMS + k] += mark
                out[SUMS + len(MARKS) * count + k] += mark * mark
            if out[UNFINISHED] > 2 + (items[item, 2] - items[item, 1]) / 50:
                sums[item:, UNFINISHED] = np.inf  # Cycles that never end: going on would only hang.
                return


@inlined
def _faded(rate: float, start: float, stop: float) -> float:
    return -math.exp(-rate * start) * math.expm1(-rate * (stop - start)) / rate if rate else stop - start


@inlined
def _charge(book: Any, what: int, now: float) -> None:
    terms, tally, times, count = book
    weight = math.exp(-terms[_DISCOUNT] * now) if terms[_DISCOUNT] else 1.0
    tally[what] += weight
    for k in range(count):
        if now <= times[k] * (1 + 1e-12):
            tally[9 + 4 * count + k] += terms[what] * weight


@inlined
def _down(book: Any, start: float, stop: float, failure: bool) -> None:
    """Marks count what is lost: down at a time, failed by it, down in its window, and the time down before it."""
    terms, tally, times, count = book
    if not (failure or stop > start):
        return
    tally[codes.DOWN] += stop - start
    tally[codes.DOWNTIME] += _faded(terms[_DISCOUNT], start, stop)
    for k in range(count):
        time, mark = times[k] * (1 + 1e-12), offset(tally, 9 + k)
        if start <= time + terms[_WINDOW] and stop > time:
            mark[2 * count] = 1.0
        if start <= time:
            mark[0] = max(mark[0], 1.0 if stop > time else 0.0)
            mark[count] = max(mark[count], 1.0 if failure else 0.0)
            mark[3 * count] += min(stop, time) - start
            mark[4 * count] += terms[codes.DOWNTIME] * _faded(terms[_DISCOUNT], start, min(stop, time))


@inlined
def _act(book: Any, what: int, now: float) -> float:
    """Charge an action, and return the time at which it ends."""
    _charge(book, what, now)
    _down(book, now, now + book[0][_TAKES + what], failure=False)
    return now + book[0][_TAKES + what]


@inlined
def _read(unit: Any, terms: Any, stream: Any, wear: float) -> float:
    reading = wear + unit[_OFFSET]
    if unit[_GAUGE]:
        reading += unit[_GAUGE] * streams.normal(stream)
    if terms[_RESOLUTION]:
        return np.rint((reading + terms[_ORIGIN]) / terms[_RESOLUTION]) * terms[_RESOLUTION] - terms[_ORIGIN]
    return reading


@inlined
def _path(
    unit: Any, settings: Any, book: Any, memory: Any, stream: Any, key: Any, horizon: float
) -> tuple[int, bool, int]:
    terms, tally, times, count = book
    plan, stack = offset(memory, MEMORY), offset(tally, 9 + len(MARKS) * count)
    repair, size, parts = offset(unit, _REPAIR), offset(unit, SIZE), offset(unit, int(terms[_PARTS]))
    now, wear, age, speed, last_action = 0.0, unit[_WEAR], unit[_AGE], unit[_SPEED], unit[_LAST]
    event, reading, failed = (NEW, 0.0, False) if math.isnan(wear) else (VISIT, wear + unit[_OFFSET], False)
    since = unit[_SINCE]
    if not math.isnan(unit[_READING]):
        failed = math.isinf(unit[_READING])
        event, reading = FAILED if failed else VISIT, unit[_READING]
    events = since_new = steps = failures = 0
    finished = False
    while since_new < terms[_MOST] and events < 50 * MOST_EVENTS:
        stream[0] = streams.branch(key, events)
        if event == NEW:
            wear, age, speed, last_action, reading, failed, since_new = 0.0, 0.0, np.nan, 0.0, 0.0, False, 0
        if since_new == 0:
            for k in range(MEMORY):
                memory[k] = 0.0
        if math.isnan(speed):
            speed = streams.lognormal(stream, 1.0, unit[_CV]) if unit[_CV] else 1.0
        if event == NEW and unit[_EARLIEST]:
            age = unit[_EARLIEST]
            while age < 0:
                age += call(np.int64(terms[_ADVANCE]), (parts, stack, stream, age, wear, speed, -age, np.inf))
                wear = stack[0]
            age = 0.0
        events, since_new = events + 1, since_new + 1
        plan[0], plan[1], plan[2] = np.inf, np.inf, 1.0
        action = call(np.int64(terms[_STEP]), (settings, memory, plan, stream, event, age - since, reading))
        plan[0], since = max(plan[0] - since, 0.0), 0.0

        if action != WAIT:
            mended = 0.0
            if action == MEND and (terms[_MOVES] or not failed):
                mended = call(np.int64(terms[_MENDED]), (repair, size, stream, terms[_SHIFT], wear, last_action))
            if action == MEND and mended + unit[_OFFSET] <= plan[1]:
                speed *= call(np.int64(terms[_FACTOR]), (repair, stream))
                now, event, failed = _act(book, codes.REPAIR, now), REPAIRED, False
                wear, last_action, reading = mended, mended, mended + unit[_OFFSET]
            else:
                now, event = _act(book, codes.CORRECTIVE if failed else codes.PREVENTIVE, now), NEW
            if now > horizon or (event == NEW and not count):
                finished = True
                break
            continue

        watch, left = plan[1] - unit[_OFFSET], min(plan[0], horizon * (1 + 1e-9) - now)
        barrier, crossed = min(watch, unit[_DISTANCE]), False
        while not failed:
            crossed = wear >= barrier
            if crossed or left <= 0 or age > 2.0**40 * unit[_LIFE] or steps > 500 * MOST_EVENTS:
                break
            span = min(left, max(unit[_LIFE], age))
            moved = call(np.int64(terms[_ADVANCE]), (parts, stack, stream, age, wear, speed, span, barrier))
            wear, age, now, left = stack[0], age + moved, now + moved, left - moved
            steps += 1
        if not (failed or crossed or left <= 0):
            break
        newly = crossed and wear >= unit[_DISTANCE]
        failed, steps = failed or newly, steps + 12 * crossed  # Narrowing down a crossing takes about that long.
        failures += newly
        shown = failed and terms[_SHOWS] > 0
        if shown or (crossed and wear >= watch):
            _down(book, now, now, newly)
            event, reading = FAILED if shown else ALERT, wear + unit[_OFFSET]
            continue
        if failed:
            if math.isinf(left):
                break
            _down(book, now, now + left, newly)
            age, now = age + left, now + left
        if now > horizon * (1 + 1e-10):
            finished = True
            break
        if terms[_INSPECTS] and plan[2]:
            _charge(book, codes.INSPECTION, now)
        event, reading = FAILED if failed else VISIT, _read(unit, terms, stream, wear)

    tally[codes.SPAN], tally[codes.LENGTH] = _faded(terms[_DISCOUNT], 0.0, now), now
    if terms[_MONITORS]:
        tally[codes.MONITORING] = tally[codes.SPAN]
        for k in range(count):
            tally[9 + 4 * count + k] += terms[codes.MONITORING] * _faded(terms[_DISCOUNT], 0.0, times[k])
    return max(events, steps), finished, failures
