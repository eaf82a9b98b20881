"""Each reading's probability of being a gross error, under a system.

The screen names a few suspects. Each cluster of them has *variants*, in which some are left out, and those go through
the filters as if they were more lives. Bayes' rule then weighs the variants. The approximation is that readings which
pass the screen are taken as right, and that a cluster is judged by the readings near it alone.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, softmax

from degbayes.data.readings import Readings
from degbayes.data.signs.screening import Screen, around_falls
from degbayes.data.suspects import Suspects
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.filters import layout
from degbayes.prognosis.likelihood.from_readings import readings_log_likelihood
from degbayes.prognosis.likelihood.history import History
from degbayes.prognosis.likelihood.shocks import lacks_likelihood
from degbayes.system.compound.sums import Sum
from degbayes.system.effects.groups import Group
from degbayes.system.effects.outliers import ErrorLaw
from degbayes.system.pairs import allows
from degbayes.system.system import System

_CUTOFF = 2.5  # In standard deviations of a step. The screen can be generous, since the model has the last word.
_LARGEST_CLUSTER, _NEIGHBOURS, _ACCOUNTS = 5, 12, 40


def find_suspects(system: System, data: Readings) -> Suspects | None:
    """None if there are none, or so many that it is the model which must be wrong."""
    system = _filterable(system, data)
    history = History.of(system, data)
    screen = Screen.of_fleet(history.steps)
    if not allows(system, "weighing suspect readings"):  # The screen then has the last word.
        return Suspects.certain(history.steps.row[screen.clear_errors]) if screen and screen.is_gross else None
    if screen and screen.sudden_ends.any():  # A model that cannot give them would blame the readings before.
        history = history.take(~screen.sudden_ends)
        screen = Screen.of_fleet(history.steps)
    if not len(history.mode) or not (suspect := _screened(system, history, screen)).any():
        return None
    # The readings near a suspect do not show how long its life's wear was delayed.
    reach = len(suspect) if np.any(system.mean_delay) else _NEIGHBOURS
    steps, clusters = history.steps, list(_clusters(history, suspect, reach))
    known = () if system.threshold is None else (system.typical_origin, system.threshold)
    law = ErrorLaw.of(steps.level, tuple(system.direction * level for level in known))
    log_odds = law.log_density(steps.level) + np.log((system.resolution or 1) * system.outliers / (1 - system.outliers))
    subsets = [(np.arange(2 ** len(members))[:, None] >> np.arange(len(members))) % 2 > 0 for members, _ in clusters]
    variants = [
        (np.setdiff1d(window, members[wrong], assume_unique=True), anchored)
        for (members, (window, anchored)), table in zip(clusters, subsets, strict=True)
        for wrong in table
    ]
    evidence = np.split(_log_evidence(system, history, variants), np.cumsum(list(map(len, subsets)))[:-1])
    parts = []
    for at, ((members, _), table, log_evidence) in enumerate(zip(clusters, subsets, evidence, strict=True)):
        if np.isfinite(log_evidence).any():
            weights = softmax(log_evidence + table @ log_odds[members])
            accounts = np.roll(table[draws.resampled(weights, _ACCOUNTS)], 15 * at, axis=0).T
            parts.append((steps.row[members], weights @ table, table[weights.argmax()], accounts))
    if not parts:
        return None
    row, probability, set_aside, accounts = map(np.concatenate, zip(*parts, strict=True))
    if not (kept := accounts.any(axis=1)).any() or set_aside.sum() > max(
        3, max(0.2, 3 * system.outliers) * len(suspect)
    ):
        return None
    return Suspects(row[kept], probability[kept].clip(0, 1), set_aside[kept], accounts[kept])


def _filterable(system: System, data: Readings) -> System:
    process = system.process
    if lacks_likelihood(system):
        raise DegbayesError("outliers needs a likelihood to weigh readings by, and this sum has none. Remove outliers.")
    if not (isinstance(process, Sum) or process.diffuse or np.any(system.measurement_sd)):
        raise DegbayesError(
            "outliers needs some scatter in the readings, and the drift process has none. Set measurement_sd."
        )
    if system.speeds and system.speeds.for_new_units:
        first, second = (system.speeds.moment(order) for order in (1, 2))
        process = draws.unchecked(process, drift=process.drift * first)
        system = draws.unchecked(system, process=process, unit_cv=np.sqrt(np.maximum(second / first**2 - 1, 0)))
    unknown = (name for name, group in system.groups.items() if not _knows_all(group, name, data))
    return draws.unchecked(system.in_unknown_groups(unknown), speeds=None)


def _knows_all(group: Group, column: str, data: Readings) -> bool:
    return bool(group.levels) and not np.isnan(group.speeds_of(data, column)).any()


def _screened(system: System, history: History, by_fleet: Screen | None) -> Array:
    steps, typical = history.steps, system.thinned(5)
    process, (age, wait, pace) = typical.process, history.step_timing(typical)
    mean, variance = (process.cumulant(order, age, np.maximum(wait, 1e-30), pace) for order in (1, 2))
    variance = variance + steps.first[:, None] * typical.origin_sd**2
    # The screen works in the readings' units, and medians keep an error out of the scale's slope.
    around = np.median([steps.level, steps.before, np.roll(steps.level, -1)], axis=0)
    slope = typical.scale.slope(np.where(np.isnan(steps.before), steps.level, around)[:, None])
    mean, variance = mean / slope, variance / slope**2
    sd = np.sqrt(np.median(variance + 2 * typical.gauge.variance, axis=1))
    suspect = Screen(steps, np.median(mean, axis=1), sd, fastest=1.4).sizes(_CUTOFF, rivals=True) > 0
    if by_fleet:
        suspect |= by_fleet.clear_errors
    return suspect | around_falls(steps) if process.monotone and not np.any(system.measurement_sd) else suspect


def _clusters(history: History, suspect: Array, reach: int) -> Iterator[tuple[Array, tuple[Array, bool]]]:
    """Suspects that lie close, with the readings that they are judged by and whether those start from the origin."""
    steps, at = history.steps, np.flatnonzero(suspect)
    chain = np.cumsum((history.mode != layout.FROM_LAST) | (steps.mended > 0))
    for close in np.split(at, 1 + np.flatnonzero((np.diff(at) > 2) | (np.diff(chain[at]) > 0))):
        for members in np.array_split(close, -(-len(close) // _LARGEST_CLUSTER)):
            first, end = np.searchsorted(chain, chain[members[0]] + np.arange(2))
            window = np.arange(max(first, members[0] - reach), min(end, members[-1] + _NEIGHBOURS + 1))
            anchored = window[0] == first and history.mode[first] == layout.FROM_ORIGIN and not steps.mended[first]
            yield members, (np.union1d(window[~suspect[window]], members), bool(anchored))


def _log_evidence(system: System, history: History, variants: list[tuple[Array, bool]]) -> Array:
    """Of each variant's readings, averaged over some draws. A life with no known start needs one reading at least."""
    sizes, anchored = np.array([len(kept) for kept, _ in variants]), np.array([start for _, start in variants])
    life = np.repeat(np.arange(len(variants)), sizes)
    steps, opens = history.steps.take(np.concatenate([kept for kept, _ in variants])), np.diff(life, prepend=-1) != 0
    age, origin = steps.data.age[steps.row], system.direction * system.typical_origin
    start_age = np.where(opens, 0.0, np.roll(age, 1))
    from_new = anchored[life] | bool(np.any(system.mean_delay))  # Wear that is delayed can only be judged from new.
    before = np.where(opens, np.where(from_new, origin, np.nan), np.roll(steps.level, 1))
    steps = replace(steps, life=life, start_age=start_age, wait=age - start_age, before=before)
    mode = np.where(opens, np.where(anchored[life], layout.FROM_ORIGIN, layout.FROM_READING), layout.FROM_LAST)
    lives = History.with_modes(system, steps, mode)
    drawn = system.thinned(int(np.clip(20_000 // len(life), 4, 32)))
    terms = np.zeros((len(variants), drawn.draws))
    terms[sizes > 0] = readings_log_likelihood(drawn, lives)
    return np.where((sizes > 0) | anchored, logsumexp(terms, axis=1), -np.inf)
