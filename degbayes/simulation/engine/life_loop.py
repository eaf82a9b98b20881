"""The one life loop, compiled: a unit wears, its policy is asked, and the answer is carried out and charged.

Each path has its own random stream, keyed by (seed, draw, path) and keyed again at every visit. That gives common
random numbers to the policies compared, and one answer on any number of threads. Only sums are kept, so memory does not
grow with the paths.
"""

import math
from typing import Any

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics import streams
from degbayes.numerics.compiled import call, inlined, jit, offset, pointer, record
from degbayes.simulation import codes
from degbayes.simulation.engine import curves

MOST_EVENTS = 200_000
"""A cycle that takes more visits than this, or outlasts 2^40 typical lives, is cut off and counted as unfinished."""

TERMS = record(
    "discount resolution origin monitors failures_show repair_moves_level window most_events longest_step log_size "
    "advance step sample_factor sample_wear sample_shift"
)
"""What all paths share. The last five are the addresses of kernels."""

UNIT = record(
    "distance offset life earliest origin_sd threshold_sd unit_cv speed_row measurement_sd power height stretch "
    "onset_centre onset_sd onset curved curvature own_origin own_threshold "
    "own_distance "
    "delay time age wear speed last_action failed action wait inspect alert_level repair_limit renews"
)
"""A draw's parameters, then the state of a unit in service and its policy's pending decision. A `wear` of NaN is a
new unit, and a `speed` of NaN is drawn afresh. `offset` turns this draw's wear into the wear that a policy sees.
Under a transform, `height` is the origin plus its offset, and `stretch` is that times the scale's slope there, both
signed. `onset` is the age at which the clock starts, and is drawn afresh if it is NaN.
If it is `curved`, a unit in service has the curve that the next three fields give, in signed levels.
Under a `threshold_sd`, `own_distance` is the wear at which this life fails, and is likewise drawn if it is NaN.
The path begins in that state after a `delay` in which nothing happened, and `time` is the unit's own before it."""

STATISTICS = record("cost2 cost_span span2 down2 down_length length2 unfinished work")
"""Summed over the paths, beside the totals."""

TRANSIENT = record("availability reliability interval_reliability uptime cost failures replacements")
"""For each time, what a path loses: down then, failed by then, down in the window, the time down, and the cost.
Then come its counts so far."""

LOG = record("event time age wear speed last_action reading onset own_distance curvature own_origin own_threshold")


@jit
def run(shared: Any, by_draw: Any, by_item: Any, scratch: Any, seed: Any, log: Array) -> None:
    """Add up the paths of each item, which is (draw, first path, end of its paths).

    `transients` is (item, the sums or the sums of squares, time and field of TRANSIENT).
    """
    terms, prices, durations, times, settings, table = shared
    units, parts, repairs, shifts, curve_laws, memories, speeds = by_draw
    items, totals, statistics, transients = by_item
    tally, losses, lost, memory, visit, plan, stack, stream = scratch
    count, size = len(times), memories.shape[1]
    horizon = times.max() + terms[0].window if count else np.inf
    book = (terms[0], pointer(prices, 0), pointer(durations, 0), pointer(tally, 0), pointer(times, 0), losses[0], count)
    rule = (pointer(settings, 0), pointer(table, 0), pointer(memory, 0), visit[0], plan[0])
    for item in range(len(items)):
        draw, sums, of_draw = items[item, 0], statistics[item], streams.branch(seed, items[item, 0])
        laws = (_row(parts, draw), _row(repairs, draw), _row(shifts, draw), _row(curve_laws, draw))
        rows = (*laws, _row(memories, draw), size)
        choices = (_row(speeds, np.int64(units[draw].speed_row)), speeds.shape[1])
        for path in range(items[item, 1], items[item, 2]):
            path_state = (pointer(stack, 0), pointer(stream, 0), streams.branch(of_draw, path), choices)
            work, finished = _life(units[draw], rows, rule, book, log[0], path_state, horizon)
            cost, span, down, length = 0.0, tally[codes.SPAN], tally[codes.DOWN], tally[codes.LENGTH]
            for k in range(codes.TOTALS):
                cost += prices[k] * tally[k] if k < codes.SPAN else 0.0
                totals[item, k] += tally[k]
                tally[k] = 0.0
            sums.cost2, sums.cost_span = sums.cost2 + cost * cost, sums.cost_span + cost * span
            sums.down2, sums.down_length = sums.down2 + down * down, sums.down_length + down * length
            sums.span2, sums.length2 = sums.span2 + span * span, sums.length2 + length * length
            sums.work += work
            sums.unfinished += not finished
            for k in range(transients.shape[2]):  # `lost` is `losses`, seen as plain numbers.
                transients[item, 0, k] += lost[k]
                transients[item, 1, k] += lost[k] * lost[k]
                lost[k] = 0.0
            if sums.unfinished > 2 + (items[item, 2] - items[item, 1]) / 50:
                sums.unfinished = np.inf  # Cycles that never end: going on would only hang.
                return


@inlined
def _row(table: Array, draw: int) -> Any:
    return pointer(table, draw * table.shape[1])


@inlined
def _discounted(rate: float, start: float, stop: float) -> float:
    return -math.exp(-rate * start) * math.expm1(-rate * (stop - start)) / rate if rate else stop - start


@inlined
def _charge(book: Any, action: int, now: float) -> None:
    terms, prices, _, tally, times, losses, count = book
    weight = math.exp(-terms.discount * now) if terms.discount else 1.0
    tally[action] += weight
    for k in range(count):
        if now <= times[k] * (1 + 1e-12):
            offset(losses, k).cost += prices[action] * weight
            offset(losses, k).replacements += action == codes.PREVENTIVE or action == codes.CORRECTIVE


@inlined
def _down(book: Any, start: float, stop: float, failure: bool) -> None:
    terms, prices, _, tally, times, losses, count = book
    if not (failure or stop > start):
        return
    tally[codes.DOWN] += stop - start
    tally[codes.DOWNTIME] += _discounted(terms.discount, start, stop)
    for k in range(count):
        time, lost = times[k] * (1 + 1e-12), offset(losses, k)
        if start <= time + terms.window and stop > time:
            lost.interval_reliability = 1.0
        if start <= time:
            lost.availability = max(lost.availability, 1.0 if stop > time else 0.0)
            lost.reliability = max(lost.reliability, 1.0 if failure else 0.0)
            lost.failures += failure
            lost.uptime += min(stop, time) - start
            lost.cost += prices[codes.DOWNTIME] * _discounted(terms.discount, start, min(stop, time))


@inlined
def _act(book: Any, action: int, now: float) -> float:
    """Charge an action, and return the time at which it ends."""
    durations = book[2]
    _charge(book, action, now)
    _down(book, now, now + durations[action], False)
    return now + durations[action]


@inlined
def _new_speed(unit: Any, choices: Any, stream: Any) -> float:
    speeds, count = choices
    if count:
        return speeds[min(np.int64(count * streams.uniform(stream)), count - 1)]
    return streams.lognormal(stream, 1.0, unit.unit_cv) if unit.unit_cv else 1.0


@inlined
def _new_wear(unit: Any, stream: Any) -> float:
    """Normal, and short of the threshold."""
    working = math.erfc(-unit.distance / unit.origin_sd / math.sqrt(2)) / 2
    return unit.origin_sd * streams.ndtri(working * streams.uniform(stream), 0)


@inlined
def _seen(unit: Any, curve: Any, wear: float) -> float:
    """The wear as a policy sees it, in the readings' units."""
    if unit.curved:
        return curves.level_on(curve, wear / unit.distance) + unit.offset
    if unit.height:
        log_ratio = math.log1p(max(unit.power * wear / unit.stretch, 1e-16 - 1)) / unit.power
        wear = unit.height * math.expm1(min(log_ratio, 30.0))
    return wear + unit.offset


@inlined
def _unseen(unit: Any, curve: Any, seen: float) -> float:
    """The inverse of `_seen`."""
    if unit.curved and not math.isinf(seen):
        return unit.distance * curves.share_at(curve, seen - unit.offset)
    wear = seen - unit.offset
    if not unit.height or math.isinf(wear):
        return wear
    return unit.stretch * math.expm1(unit.power * math.log1p(max(wear / unit.height, 1e-12 - 1))) / unit.power


@inlined
def _new_distance(unit: Any, stream: Any, wear: float, new: bool, curve: Any) -> tuple[float, float]:
    """The wear, and that at a normal level beyond it. A new unit's start is drawn with it, until both are in order."""
    mean = _seen(unit, curve, unit.distance)
    for _ in range(64 if new and unit.origin_sd else 0):
        start = unit.origin_sd * streams.normal(stream)
        distance = _unseen(unit, curve, mean + unit.threshold_sd * streams.normal(stream))
        if distance > start:
            return start, distance
    working = math.erfc((_seen(unit, curve, wear) - mean) / unit.threshold_sd / math.sqrt(2)) / 2
    score = -streams.ndtri(max(working * streams.uniform(stream), 1e-300), 0)
    return wear, max(_unseen(unit, curve, mean + unit.threshold_sd * score), wear)


@inlined
def _new_onset(unit: Any, stream: Any, age: float) -> float:
    """Lognormal, and later than `age`."""
    quiet = math.erfc((math.log(age) - unit.onset_centre) / unit.onset_sd / math.sqrt(2)) / 2 if age > 0 else 1.0
    score = -streams.ndtri(max(quiet * streams.uniform(stream), 1e-300), 0)
    return max(math.exp(unit.onset_centre + unit.onset_sd * score), age)


@inlined
def _read(unit: Any, terms: Any, stream: Any, reading: float) -> float:
    if unit.measurement_sd:
        reading += unit.measurement_sd * streams.normal(stream)
    if terms.resolution:
        return np.rint((reading + terms.origin) / terms.resolution) * terms.resolution - terms.origin
    return reading


@inlined
def _write(entry: Any, event: float, state: Any, curve: Any) -> None:
    entry.event, (entry.curvature, entry.own_origin, entry.own_threshold) = event, curve
    entry.time, entry.age, entry.wear, entry.speed, entry.last_action, entry.reading, entry.onset = state[:7]
    entry.own_distance = state[7]


@inlined
def _life(unit: Any, rows: Any, rule: Any, book: Any, log: Any, state: Any, horizon: float) -> tuple[int, bool]:
    """One path. It returns the work done, and whether the path came to its end."""
    terms, prices, _, tally, times, losses, count = book
    (parts, repair, shift, curve_law, remembered, size), (_, _, memory, visit, plan) = rows, rule
    stack, stream, key, choices = state
    now, age, wear, speed, last_action = unit.delay, unit.age, unit.wear, unit.speed, unit.last_action
    event, reading, failed = codes.NEW if math.isnan(wear) else codes.RESUMED, np.nan, unit.failed > 0
    distance = unit.own_distance if unit.threshold_sd else unit.distance
    events = in_cycle = steps = logged = 0
    finished, onset = False, unit.onset
    curve = (unit.curvature, unit.own_origin, unit.own_threshold)
    while in_cycle < terms.most_events and events < 50 * MOST_EVENTS:
        stream[0] = streams.branch(key, events)
        if event == codes.NEW:
            wear, age, speed, last_action, reading, failed, onset = 0.0, 0.0, np.nan, 0.0, 0.0, False, 0.0
        if event == codes.NEW or event == codes.RESUMED:
            for k in range(size):
                memory[k] = 0.0 if event == codes.NEW else remembered[k]
        if math.isnan(speed):
            speed = _new_speed(unit, choices, stream)
        if event == codes.NEW and unit.curved:
            curve = curves.new_curve(curve_law, speed, unit.unit_cv, stream)
        if event == codes.NEW and unit.origin_sd:  # Its policy is not told: that takes an inspection.
            wear = last_action = _new_wear(unit, stream)
        if unit.threshold_sd and (event == codes.NEW or math.isnan(distance)):  # Nor is it ever told this.
            wear, distance = _new_distance(unit, stream, wear, event == codes.NEW, curve)
            last_action = wear if event == codes.NEW else last_action
        if unit.onset_sd and (event == codes.NEW or math.isnan(onset)):
            onset = _new_onset(unit, stream, age)
        if event == codes.NEW and unit.earliest:  # Some parts of the wear begin before the unit is new.
            age = unit.earliest
            while age < 0:
                age += call(np.int64(terms.advance), (parts, stack, stream, age, wear, speed, -age, np.inf))
                wear = stack[0]
            age = 0.0
        events, in_cycle = events + 1, in_cycle + 1
        if logged < terms.log_size:
            _write(offset(log, logged), event, (now, age, wear, speed, last_action, reading, onset, distance), curve)
            logged += 1

        if event == codes.RESUMED:
            action, plan.wait, plan.inspect, plan.renews = unit.action, unit.wait, unit.inspect, unit.renews
            plan.alert_level, plan.repair_limit = unit.alert_level, unit.repair_limit
        else:
            visit.event, visit.age, visit.time, visit.reading = event, age, unit.time + now, reading
            visit.chance = streams.uniform_of(stream[0])
            plan.wait, plan.inspect, plan.alert_level, plan.repair_limit, plan.renews = np.inf, 0.0, np.inf, np.inf, 1.0
            action = call(np.int64(terms.step), rule)

        if action != codes.WAIT:
            left = 0.0
            if action == codes.REPAIR and (terms.repair_moves_level or not failed):
                left = call(np.int64(terms.sample_wear), (repair, shift, stream, terms.sample_shift, wear, last_action))
            if action == codes.REPAIR and _seen(unit, curve, left) <= plan.repair_limit:
                speed *= call(np.int64(terms.sample_factor), (repair, stream))
                now, event, failed = _act(book, codes.REPAIR, now), codes.REPAIRED, False
                wear, last_action, reading = left, left, _seen(unit, curve, left)
            else:
                now, event = _act(book, codes.CORRECTIVE if failed else codes.PREVENTIVE, now), codes.NEW
                in_cycle = 0 if plan.renews else in_cycle
            if now > horizon or not (in_cycle or count):
                finished = True
                break
            continue

        alert, wait = _unseen(unit, curve, plan.alert_level), min(max(plan.wait, 0.0), horizon * (1 + 1e-9) - now)
        barrier, crossed = min(alert, distance), False
        while not failed:
            crossed = wear >= barrier
            if crossed or wait <= 0 or age > 2.0**40 * unit.life or steps > 500 * MOST_EVENTS:
                break
            span = min(wait, max(unit.life, age), terms.longest_step)
            if age < onset:
                moved = min(span, onset - age)
                age, now, wait, steps = min(age + span, onset), now + moved, wait - moved, steps + 1
            else:
                moved = call(np.int64(terms.advance), (parts, stack, stream, age - onset, wear, speed, span, barrier))
                wear, age, now, wait, steps = stack[0], age + moved, now + moved, wait - moved, steps + 1
            if logged < terms.log_size:
                entry = (now, age, wear, speed, last_action, np.nan, onset, distance)
                _write(offset(log, logged), codes.WEARING, entry, curve)
                logged += 1
        if not (failed or crossed or wait <= 0):
            break
        just_failed = crossed and wear >= distance
        failed = failed or just_failed
        steps += 12 * crossed  # Narrowing down a crossing takes about that long.
        shown = failed and terms.failures_show > 0
        # A monitor that waits for its limit also notices a unit that fails short of it.
        if shown or (crossed and (wear >= alert or (terms.monitors > 0 and math.isfinite(plan.alert_level)))):
            _down(book, now, now, just_failed)
            event, reading = codes.FAILED if shown else codes.ALERT, _seen(unit, curve, wear)
            continue
        if failed:
            if math.isinf(wait):
                break
            _down(book, now, now + wait, just_failed)
            age, now = age + wait, now + wait
        if now > horizon * (1 + 1e-10):
            finished = True
            break
        event, reading = codes.FAILED if failed else codes.INSPECTED if plan.inspect else codes.DUE, np.nan
        if plan.inspect:
            _charge(book, codes.INSPECTION, now)
            reading = _read(unit, terms, stream, _seen(unit, curve, wear))

    tally[codes.SPAN], tally[codes.LENGTH] = _discounted(terms.discount, 0.0, now), now
    if terms.monitors:
        tally[codes.MONITORING] = tally[codes.SPAN]
        for k in range(count):
            offset(losses, k).cost += prices[codes.MONITORING] * _discounted(terms.discount, 0.0, times[k])
    return max(events, steps), finished
