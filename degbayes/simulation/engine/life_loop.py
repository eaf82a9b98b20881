"""The one life loop, compiled: a unit wears, its policy is asked, and the answer is carried out and charged.

Each path has its own random stream, keyed by (seed, draw, path) and keyed again at every visit. That gives common
random numbers to the policies compared, and one answer on any number of threads. Only sums are kept, so memory does not
grow with the paths.

A draw's paths are dealt out to a few independent *series*, whose scatter gives the standard error. Within a series, the
speeds and starting levels of new units are spread evenly, and not at random.
"""

import math
from typing import Any

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics import streams
from degbayes.numerics.bands import CUTS, cut
from degbayes.numerics.compiled import call, inlined, jit, offset, pointer, record
from degbayes.numerics.elementary import expm1, log1p
from degbayes.numerics.ornstein import LEAST_SPAN, step_moments
from degbayes.simulation import codes
from degbayes.simulation.engine import curves

MOST_EVENTS = 200_000
"""A cycle that takes more visits than this, or outlasts 2^40 typical lives, is cut off and counted as unfinished."""

TERMS = record(
    "discount resolution origin monitors failures_show repair_moves_level window most_events longest_step log_size "
    "has_signal limits detection defers series weighs advance step first_failure sample_factor sample_wear sample_shift"
)
"""What all paths share. The last six are the addresses of kernels.

`limits` counts the lower limits under which a cycle is tallied too, and `detection` is their chance of being acted on.
If it `defers`, a planned replacement is only noted as `due`, and the unit runs on until it fails.
If it `weighs`, rare speeds are drawn more often than they occur, and each path counts by its weight.
"""

UNIT = record(
    "distance offset life earliest origin_sd threshold_sd speed_sd speed_row measurement_sd power height stretch "
    "onset_centre onset_sd onset wander_sd wander_memory wander curved curvature own_origin own_threshold "
    f"own_distance {' '.join(CUTS)} "
    "delay time age wear speed last_action failed action wait inspect alert_level repair_limit renews"
)
"""A draw's parameters, then the state of a unit in service and its policy's pending decision. A `wear` of NaN is a
new unit, and a `speed` of NaN is drawn afresh. `offset` turns this draw's wear into the wear that a policy sees.
Under a transform, `height` is the origin plus its offset, and `stretch` is that times the scale's slope there, both
signed. `onset` is the age less the worn age. It and the `wander` are drawn afresh if they are NaN.
If it is `curved`, a unit in service has the curve that the next three fields give, in signed levels.
Under a `threshold_sd`, `own_distance` is the wear at which this life fails, and is likewise drawn if it is NaN.
The path begins in that state after a `delay` in which nothing happened, and `time` is the unit's own before it."""

STATISTICS = record("unfinished work due")
"""Summed over the paths, beside the totals."""

TRANSIENT = record("availability reliability interval_reliability uptime cost failures replacements")
"""For each time, what a path loses: down then, failed by then, down in the window, the time down, and the cost.
Then come its counts so far."""

LOG = record(
    "event time age wear speed last_action reading onset wander own_distance curvature own_origin own_threshold "
    "strike mode"
)
"""An entry of the log. A location's present state is held in one too.

`strike` is the age at which it will fail in a way that no reading foretells, and `mode` the index of that way."""

_BY_WEAR = 1
"""The *cause* of a failure is 0 for none, this for the wear, and then counts on through the modes."""

_SPANS = 6
"""Under a wander, a typical life has at least so many spans, over each of which it ages at one rate."""
COUNTS = record("steps logged reached due weight speed_chance origin_chance")
"""Of one path. The chances are for the first unit that it starts, and are 0 once they are used."""


@jit
def run(shared: Any, by_draw: Any, by_item: Any, scratch: Any, seed: Any, log: Array) -> None:
    """Add up the paths of each item, which is (draw, first path, end of its paths, first row, rows), of one series.

    A unit has one row of the tables, and an asset has one for each of its locations.

    `prices` is (draw, priced action).
    `totals` ends with the failures of each cause.
    `transients` is (item, time and field of TRANSIENT).
    `by_limit` is (item, limit and row of totals), and holds each limit's totals less those of the limit before.
    """
    terms, prices, durations, times, limits, settings, table = shared
    items, totals, statistics, transients, by_limit = by_item
    tally, losses, lost, memory, visit, plan, stack, stream, states, counts = scratch
    count, rooms = len(times), (pointer(stack, 0), pointer(stream, 0), (log[0], counts[0]))
    horizon = times.max() + terms[0].window if count else np.inf
    accounts = (pointer(durations, 0), pointer(tally, 0), pointer(times, 0), losses[0], count)
    rule = (pointer(settings, 0), pointer(table, 0), pointer(memory, 0), visit[0], plan[0])
    units, parts, repairs, shifts, curve_laws, lives, memories, speeds = by_draw
    tables = (
        units[0],
        _table(parts),
        _table(repairs),
        _table(shifts),
        _table(curve_laws),
        _table(memories),
        _table(speeds),
        _table(lives),
    )
    for item in range(len(items)):
        sums, of_draw = statistics[item], streams.branch(seed, items[item, 0])
        book = (terms[0], _row(_table(prices), items[item, 0]), *accounts)
        series, own = np.int64(terms[0].series), counts[0]
        of_series = streams.branch(of_draw, -1 - items[item, 1] % series)
        for path in range(items[item, 1], items[item, 2], series):
            own.weight, own.speed_chance = 1.0, streams.even(of_series, path // series, 0)
            own.origin_chance = streams.even(of_series, path // series, 1)
            start = (rooms, streams.branch(of_draw, path), states[0])
            lower = (pointer(limits, 0), _row(_table(by_limit), item))
            work, finished = _life(tables, items[item, 3], items[item, 4], rule, book, start, horizon, lower)
            for k in range(codes.TOTALS if len(limits) else 0):
                by_limit[item, np.int64(own.reached) * codes.TOTALS + k] += own.weight * tally[k]
            for k in range(totals.shape[1]):
                totals[item, k] += own.weight * tally[k]
                tally[k] = 0.0
            sums.work += work
            sums.due += own.due
            sums.unfinished += 0.0 if finished else own.weight
            for k in range(transients.shape[1]):  # `lost` is `losses`, seen as plain numbers.
                transients[item, k] += lost[k]
                lost[k] = 0.0
            if sums.unfinished > 2 + (items[item, 2] - items[item, 1]) / series / 50:
                sums.unfinished = np.inf  # Cycles that never end: going on would only hang.
                return


@inlined
def _table(array: Array) -> Any:
    """Its address and width, which can be passed around without counting references."""
    return pointer(array, 0), array.shape[1]


@inlined
def _row(table: Any, row: int) -> Any:
    return offset(table[0], row * table[1])


@inlined
def _discounted(rate: float, start: float, stop: float) -> float:
    return -math.exp(-rate * start) * expm1(-rate * (stop - start)) / rate if rate else stop - start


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
def _new_speed(terms: Any, unit: Any, choices: Any, stream: Any, counts: Any) -> float:
    """The slowest units hold much of the time in service, so a weighted path takes its score from a wider normal."""
    speeds, count = choices
    is_first = counts.speed_chance > 0
    chance = counts.speed_chance if is_first else streams.uniform(stream)
    counts.speed_chance = 0.0
    if count:
        return speeds[min(np.int64(count * chance), count - 1)]
    if not unit.speed_sd:
        return 1.0
    sd, score = unit.speed_sd, streams.normal_at(chance)
    if is_first and terms.weighs:
        width = math.sqrt(1 + min(sd * sd / 3, 2.0))
        drawn, score = score, width * score - sd / 3
        counts.weight = width * math.exp((drawn * drawn - score * score) / 2)
    return math.exp(sd * (score - sd / 2))


@inlined
def _new_wear(unit: Any, stream: Any, counts: Any) -> float:
    """Normal, and short of the threshold."""
    chance, counts.origin_chance = counts.origin_chance or streams.uniform(stream), 0.0
    return unit.origin_sd * streams.normal_at(chance * math.erfc(-unit.distance / unit.origin_sd / math.sqrt(2)) / 2)


@inlined
def _seen(unit: Any, curve: Any, wear: float) -> float:
    """The wear as a policy sees it, in the readings' units."""
    if unit.curved:
        return curves.level_on(curve, wear / unit.distance) + unit.offset
    if unit.height:
        log_ratio = log1p(max(unit.power * wear / unit.stretch, 1e-16 - 1)) / unit.power
        wear = unit.height * expm1(min(log_ratio, 30.0))
    return wear + unit.offset


@inlined
def _unseen(unit: Any, curve: Any, seen: float) -> float:
    """The inverse of `_seen`."""
    if unit.curved and not math.isinf(seen):
        return unit.distance * curves.share_at(curve, seen - unit.offset)
    wear = seen - unit.offset
    if not unit.height or math.isinf(wear):
        return wear
    return unit.stretch * expm1(unit.power * log1p(max(wear / unit.height, 1e-12 - 1))) / unit.power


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
    if unit.cut_1:
        band = 0
        while (band + 0.5) * terms.resolution < 1 and reading >= cut(unit, band + 1):
            band += 1
        return (band + 0.5) * terms.resolution
    if terms.resolution:
        return np.rint((reading + terms.origin) / terms.resolution) * terms.resolution - terms.origin
    return reading


@inlined
def _curve(state: Any) -> tuple[float, float, float]:
    return state.curvature, state.own_origin, state.own_threshold


@inlined
def _write(entry: Any, event: float, now: float, state: Any) -> None:
    entry.event, entry.time, entry.age, entry.wear, entry.speed = event, now, state.age, state.wear, state.speed
    entry.last_action, entry.reading, entry.onset = state.last_action, state.reading, state.onset
    entry.wander, entry.strike = state.wander, state.strike
    entry.own_distance, (entry.curvature, entry.own_origin, entry.own_threshold) = state.own_distance, _curve(state)


@inlined
def _resume(unit: Any, state: Any) -> None:
    state.age, state.wear, state.speed, state.last_action = unit.age, unit.wear, unit.speed, unit.last_action
    state.reading, state.onset, state.wander, state.strike = np.nan, unit.onset, unit.wander, np.inf
    state.own_distance = unit.own_distance if unit.threshold_sd else unit.distance
    state.curvature, state.own_origin, state.own_threshold = _curve(unit)


@inlined
def _resume_all(units: Any, states: Any, count: int) -> bool:
    """Returns whether any of these locations has failed."""
    failed = False
    for k in range(count):
        _resume(offset(units, k), offset(states, k))
        failed |= offset(units, k).failed > 0
    return failed


@inlined
def _begin_clock(unit: Any, state: Any, new: bool, stream: Any) -> None:
    if unit.onset_sd and (new or math.isnan(state.onset)):
        state.onset = _new_onset(unit, stream, state.age)
    if unit.wander_sd and (new or math.isnan(state.wander)):
        state.wander = unit.wander_sd * streams.normal(stream)


@inlined
def _wander_on(unit: Any, state: Any, span: float, stream: Any) -> float:
    """The rate at which the unit ages over the span."""
    memories, z = max(span / unit.wander_memory, LEAST_SPAN), streams.normal(stream)
    kept = math.exp(-memories)
    shift, weight, shared, own, end = step_moments(unit.wander_sd, memories, kept)
    log_rate = shift + weight * state.wander + shared * z + own * streams.normal(stream)
    state.wander = kept * state.wander + end * z
    return math.exp(log_rate)


@inlined
def _draw_strike(terms: Any, lives: Any, state: Any, rooms: Any) -> None:
    """Beside wear the modes go by the age, and in its place by the exposure."""
    if lives[0]:
        exposure, speed = (state.age, 1.0) if terms.has_signal else (abs(state.wear), state.speed)
        left = call(np.int64(terms.first_failure), (lives, rooms[0], rooms[1], exposure)) - exposure
        state.strike, state.mode = state.age + left / speed, rooms[0][0]


@inlined
def _begin(terms: Any, tables: Any, row: int, state: Any, new: bool, rooms: Any) -> None:
    """Draws all that sets a new unit apart, or what is still unknown of one in service."""
    (units, parts, _, _, curve_laws, _, speeds, lives), (stack, stream, (_, counts)) = tables, rooms
    unit = offset(units, row)
    if new:
        state.wear = state.age = state.last_action = state.reading = state.onset = 0.0
    if new or math.isnan(state.speed):
        state.speed = _new_speed(terms, unit, (_row(speeds, np.int64(unit.speed_row)), speeds[1]), stream, counts)
    if new and unit.curved:
        curve = curves.new_curve(_row(curve_laws, row), state.speed, unit.speed_sd, stream)
        state.curvature, state.own_origin, state.own_threshold = curve
    if new and unit.origin_sd:  # Its policy is not told: that takes an inspection.
        state.wear = state.last_action = _new_wear(unit, stream, counts)
    if unit.threshold_sd and (new or math.isnan(state.own_distance)):  # Nor is it ever told this.
        state.wear, state.own_distance = _new_distance(unit, stream, state.wear, new, _curve(state))
        state.last_action = state.wear if new else state.last_action
    _begin_clock(unit, state, new, stream)
    age = unit.earliest if new else 0.0  # Some parts of the wear begin before the unit is new.
    while age < 0:
        age += call(
            np.int64(terms.advance), (_row(parts, row), stack, stream, age, state.wear, state.speed, -age, np.inf)
        )
        state.wear = stack[0]
    _draw_strike(terms, _row(lives, row), state, rooms)


@inlined
def _ask(terms: Any, rule: Any, states: Any, count: int, size: int) -> float:
    """The most urgent of the locations' answers. `size` is that of one's memory."""
    settings, table, memory, visit, plan = rule
    action, wait, inspect, visit.locations, visit.gap = float(codes.WAIT), np.inf, 0.0, count, 0.0
    for k in range(count):
        visit.age, visit.reading = offset(states, k).age, offset(states, k).reading
        plan.wait, plan.inspect, plan.alert_level, plan.repair_limit, plan.renews = np.inf, 0.0, np.inf, np.inf, 1.0
        action = max(action, call(np.int64(terms.step), (settings, table, offset(memory, k * size), visit, plan)))
        if plan.wait <= wait:
            wait, inspect = plan.wait, plan.inspect
    plan.wait, plan.inspect = wait, inspect
    return action


@inlined
def _wear_on(terms: Any, unit: Any, parts: Any, state: Any, barrier: float, now: float, wait: float, rooms: Any) -> Any:
    """To the barrier or the strike, or else to the end of the wait. It returns the time then and the wait left."""
    stack, stream, (log, counts) = rooms
    rate, rate_lasts = 1.0, 0.0
    while state.wear < barrier and wait > 0 and state.age <= 2.0**40 * unit.life and counts.steps <= 500 * MOST_EVENTS:
        age, onset = state.age, state.onset
        if age >= state.strike:
            break
        span = min(wait, max(unit.life, age), terms.longest_step, state.strike - age)
        if age < onset:
            moved, state.age = min(span, onset - age), min(age + span, onset)
        else:
            if unit.wander_sd and rate_lasts <= 0:
                rate_lasts = min(span, max(unit.life, age) / _SPANS)
                rate = _wander_on(unit, state, rate_lasts, stream)
            span = min(span, rate_lasts) if unit.wander_sd else span
            arguments = (parts, stack, stream, age - onset, state.wear, state.speed, rate * span, barrier)
            worn = call(np.int64(terms.advance), arguments)
            moved = span if worn == rate * span else worn / rate
            state.wear, state.age, rate_lasts = stack[0], age + moved, rate_lasts - moved
            state.onset = min(onset + moved - worn, state.age) if unit.wander_sd else onset
        now, wait, counts.steps, state.reading = now + moved, wait - moved, counts.steps + 1, np.nan
        if counts.logged < terms.log_size:
            _write(offset(log, np.int64(counts.logged)), codes.WEARING, now, state)
            counts.logged += 1
    return now, wait


@inlined
def _start(terms: Any, tables: Any, first: int, count: int, memory: Any, new: bool, path: Any) -> None:
    """A life at each location, with its policy's memory."""
    memories, (rooms, _, state) = tables[5], path
    for k in range(count * memories[1]):
        memory[k] = 0.0 if new else _row(memories, first)[k]
    for k in range(count):
        _begin(terms, tables, first + k, offset(state, k), new, rooms)


@inlined
def _pending(unit: Any, plan: Any, state: Any, count: int, failed: bool) -> float:
    """The action of a unit in service. Work that is due now finds a failure that nobody had seen."""
    plan.wait, plan.inspect, plan.renews = unit.wait, unit.inspect, unit.renews
    plan.alert_level, plan.repair_limit = unit.alert_level, unit.repair_limit
    for k in range(count):
        if unit.action != codes.WAIT and not failed and offset(state, k).wear >= offset(state, k).own_distance:
            plan.wait, plan.inspect = 0.0, 0.0
            return float(codes.WAIT)
    return unit.action


@inlined
def _repaired(terms: Any, tables: Any, row: int, state: Any, limit: float, failed: bool, rooms: Any) -> bool:
    """Repair the unit, unless that would leave it past the `limit`."""
    unit, repair, left, stream = offset(tables[0], row), _row(tables[2], row), 0.0, rooms[1]
    if terms.repair_moves_level or not failed:
        shift = (_row(tables[3], row), stream, terms.sample_shift)
        left = call(np.int64(terms.sample_wear), (repair, *shift, state.wear, state.last_action))
    if not _seen(unit, _curve(state), left) <= limit:
        return False
    state.speed *= call(np.int64(terms.sample_factor), (repair, stream))
    state.wear, state.last_action, state.reading = left, left, _seen(unit, _curve(state), left)
    if failed:
        _draw_strike(terms, _row(tables[7], row), state, rooms)
    return True


@inlined
def _wear_all(
    terms: Any, tables: Any, first: int, count: int, alert: float, start: float, whole: float, path: Any
) -> Any:
    """To the first crossing at any location. It returns the time, the wait left, whether one came, and the cause."""
    (rooms, _, state), now, wait, longest, crossed, cause = path, start, whole, whole, False, 0
    for k in range(count):  # Once one has failed, the others only matter if they fail sooner.
        here, unit, parts = offset(state, k), offset(tables[0], first + k), _row(tables[1], first + k)
        barrier = min(alert, here.own_distance)
        then, rest = _wear_on(terms, unit, parts, here, barrier, start, longest, rooms)
        if here.wear >= barrier or here.age >= here.strike:
            now, wait, longest = then, whole - (then - start) if crossed else rest, then - start
            crossed, cause = True, _BY_WEAR * (here.wear >= here.own_distance)
            if here.wear < barrier:
                cause = _BY_WEAR + 1 + int(here.mode)
        elif not crossed:
            now, wait = then, rest
    return now, wait, crossed, cause


_CUT_OFF, _AT_HORIZON = 100, 101
"""In place of an event, where a path ends."""


@inlined
def _wait(tables: Any, first: int, count: int, plan: Any, book: Any, path: Any, moment: Any) -> tuple[int, float, bool]:
    """From the `moment` (now, whether failed, horizon) to the next event. It returns that, its time, and if failed."""
    terms, (now, failed, horizon), ((_, stream, (_, counts)), _, state) = book[0], moment, path
    unit, whole = offset(tables[0], first), min(max(plan.wait, 0.0), horizon * (1 + 1e-9) - now)
    alert = _unseen(unit, _curve(state), plan.alert_level)
    now, wait, crossed, cause = _wear_all(terms, tables, first, 0 if failed else count, alert, now, whole, path)
    if not (failed or crossed or wait <= 0):
        return _CUT_OFF, now, failed
    just_failed = cause > 0
    failed = failed or just_failed
    book[3][codes.TOTALS + max(cause - _BY_WEAR, 0)] += just_failed
    counts.steps += 12 * (crossed and cause <= _BY_WEAR)  # Narrowing down a crossing takes about that long.
    shown = failed and terms.failures_show > 0
    # A monitor that waits for its limit also notices a unit that fails short of it.
    if shown or (crossed and (state.wear >= alert or (terms.monitors > 0 and math.isfinite(plan.alert_level)))):
        _down(book, now, now, just_failed)
        state.reading = _seen(unit, _curve(state), state.wear)
        return codes.FAILED if shown else codes.ALERT, now, failed
    if failed:
        if math.isinf(wait):
            return _CUT_OFF, now, failed
        _down(book, now, now + wait, just_failed)
        state.age, now = state.age + wait, now + wait
    if now > horizon * (1 + 1e-10):
        return _AT_HORIZON, now, failed
    _visit(book, unit, state, count, plan.inspect > 0, now, stream)
    return codes.FAILED if failed else codes.INSPECTED if plan.inspect else codes.DUE, now, failed


@inlined
def _visit(book: Any, units: Any, states: Any, count: int, inspects: bool, now: float, stream: Any) -> None:
    if inspects:
        _charge(book, codes.INSPECTION, now)
    for k in range(count):
        state, unit = offset(states, k), offset(units, k)
        state.reading = _read(unit, book[0], stream, _seen(unit, _curve(state), state.wear)) if inspects else np.nan


@inlined
def _close(book: Any, now: float) -> None:
    terms, prices, _, tally, times, losses, marks = book
    tally[codes.SPAN], tally[codes.LENGTH] = _discounted(terms.discount, 0.0, now), now
    if terms.monitors:
        tally[codes.MONITORING] = tally[codes.SPAN]
        for k in range(marks):
            offset(losses, k).cost += prices[codes.MONITORING] * _discounted(terms.discount, 0.0, times[k])


@inlined
def _end_at_lower_limits(book: Any, lower: Any, states: Any, count: int, counts: Any, now: float) -> None:
    """Tally a planned replacement for each limit that these readings are the first to reach. The cycle goes on."""
    (limits, by_limit), tally, before = lower, book[3], np.int64(counts.reached)
    reached = before
    for k in range(count):
        while reached < book[0].limits and offset(states, k).reading >= limits[reached]:
            reached += 1
    if reached > before:
        inspections = tally[codes.INSPECTION]
        _close(book, _act(book, codes.PREVENTIVE, now))
        for k in range(codes.TOTALS):
            by_limit[before * codes.TOTALS + k] += counts.weight * tally[k]
            by_limit[reached * codes.TOTALS + k] -= counts.weight * tally[k]
            tally[k] = 0.0
        tally[codes.INSPECTION], counts.reached = inspections, reached


@inlined
def _life(
    tables: Any, first: int, count: int, rule: Any, book: Any, path: Any, horizon: float, lower: Any
) -> tuple[float, bool]:
    """One path of the `count` locations from row `first`. It returns the work done, and whether it came to its end.

    Repairs and alerts are for single units, so they only concern the first.
    """
    terms, marks, (_, _, memory, visit, plan), ((_, stream, (log, counts)), key, state) = book[0], book[6], rule, path
    unit, events, in_cycle = offset(tables[0], first), 0, 0
    failed = _resume_all(unit, state, count)
    now, event = unit.delay, codes.NEW if math.isnan(unit.wear) else codes.RESUMED
    counts.steps = counts.logged = counts.reached = 0.0
    counts.due = np.inf if terms.defers else 0.0
    while event < _CUT_OFF and in_cycle < terms.most_events and events < 50 * MOST_EVENTS:
        stream[0] = streams.branch(key, events)
        if event == codes.NEW or event == codes.RESUMED:
            failed &= event == codes.RESUMED
            _start(terms, tables, first, count, memory, event == codes.NEW, path)
        events, in_cycle = events + 1, in_cycle + 1
        if counts.logged < terms.log_size:
            _write(offset(log, np.int64(counts.logged)), event, now, state)
            counts.logged += 1
        if event == codes.RESUMED:
            action = _pending(unit, plan, state, count, failed)
        else:
            visit.event, visit.time, visit.chance = event, unit.time + now, streams.uniform_of(stream[0])
            action = _ask(terms, rule, state, count, tables[5][1])
        deferred = terms.defers > 0 and action == codes.REPLACE and not failed
        if deferred:
            counts.due, action, plan.wait, plan.alert_level = now, codes.WAIT, np.inf, np.inf
        if action == codes.WAIT:
            if event == codes.INSPECTED and visit.chance < terms.detection:
                _end_at_lower_limits(book, lower, state, count, counts, now)
            event, now, failed = _wait(tables, first, count, plan, book, path, (now, failed, horizon))
            event = _AT_HORIZON if deferred else event
            continue
        if action == codes.REPAIR and _repaired(terms, tables, first, state, plan.repair_limit, failed, path[0]):
            now, event, failed = _act(book, codes.REPAIR, now), codes.REPAIRED, False
        else:
            now, event = _act(book, codes.CORRECTIVE if failed else codes.PREVENTIVE, now), codes.NEW
            in_cycle *= not plan.renews
        if now > horizon or not (in_cycle or marks):
            event = _AT_HORIZON
    _close(book, now)
    return max(events, counts.steps), event == _AT_HORIZON
