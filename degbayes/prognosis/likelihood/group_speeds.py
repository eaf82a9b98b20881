"""Draws of the groups' speeds, given each draw of the parameters and what the groups' units show."""

from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from degbayes.data.levels import Levels
from degbayes.data.readings import Readings
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.likelihood.groups import Integral
from degbayes.prognosis.likelihood.observations import Observations
from degbayes.prognosis.likelihood.shocks import lacks_likelihood
from degbayes.system.compound.sums import Sum
from degbayes.system.system import System

DRAWS = 1000
"""Of the speeds, where the parameters have only one."""

_SWEEPS = 12


def with_groups_learnt(system: System, data: Readings, seed: int) -> System:
    """The system with draws for the levels in `data` that it has not seen."""
    if all(group.has_seen(Levels.of(data, column).names).all() for column, group in system.groups.items()):
        return system
    process = system.process
    if lacks_likelihood(system):
        raise DegbayesError(
            "This sum has no likelihood to learn the speeds of groups by. Remove groups from the model."
        )
    timed = not process.has_signal or (process.diffuse and (process.has_passage_law or system.plain))
    timed = timed and (process.has_passage_law or not system.ages_unevenly) and not isinstance(process, Sum)
    observations = Observations.of(system, data, system.threshold if timed else None, system.hidden_failures, None)
    return learn_groups(system, observations, np.random.default_rng(seed))


def learn_groups(system: System, observations: Observations, generator: np.random.Generator, size: int = 0) -> System:
    """One column's draws are exact. Several are drawn in turn, each given the others: a short Gibbs sampler a draw."""
    size = size or (system.draws if system.draws > 1 else DRAWS)
    levels = observations.readings.levels
    unseen = {column: ~system.groups[column].has_seen(levels[column].names) for column in levels}
    log_speeds = {column: np.zeros((len(unseen[column]), size)) for column in levels if unseen[column].any()}

    def holding(columns: list[str]) -> System:
        groups = dict(system.groups)
        for column in columns:
            names = [levels[column].names[at] for at in np.flatnonzero(unseen[column])]
            groups[column] = groups[column].with_levels(names, np.exp(log_speeds[column][unseen[column]]))
        return draws.unchecked(system, groups=groups)

    for _ in range(_SWEEPS if len(log_speeds) > 1 else 1):
        for column in log_speeds:
            given = holding([other for other in log_speeds if other != column])
            new = observations.of_rows(unseen[column][levels[column].of_unit[observations.data.unit]])
            new = new if any(group.levels for group in given.groups.values()) else new.without_groups
            chances = generator.random(log_speeds[column].shape).clip(1e-12)
            log_speeds[column] = np.log(
                Integral(given, new, levels[column], given.groups[column].cv).quantiles(chances)
            )
        for pair in combinations(log_speeds, 2):
            one, other = ((levels[c], unseen[c], log_speeds[c], system.groups[c].cv) for c in pair)
            _trade(one, other, generator)
    return holding(list(log_speeds))


type _Column = tuple[Levels, Array, Array, Array | float]
"""Its levels, which of them are unseen, their log speeds (level, draw), and its cv."""


def _trade(one: _Column, other: _Column, generator: np.random.Generator) -> None:
    """Move speed between two columns, as from a site to all its circuits. Only the priors care, so the step is exact.

    Without it the columns would take many sweeps to part wherever the readings fix their product.
    """
    split, size = len(one[1]), len(one[1]) + len(other[1])
    links = coo_array((np.ones(len(one[0].of_unit)), (one[0].of_unit, split + other[0].of_unit)), (size, size))
    count, linked = connected_components(links, directed=False)
    precision, pull = np.zeros((2, count, one[2].shape[1]))
    sides = ((1, linked[:split], one), (-1, linked[split:], other))
    for sign, component, (_, _, log_speed, cv) in sides:
        variance = np.maximum(np.log1p(np.square(cv)), 1e-300) + 0 * log_speed
        np.add.at(precision, component, 1 / variance)
        np.add.at(pull, component, -sign * (log_speed / variance + 0.5))
    shift = pull / precision + generator.normal(size=pull.shape) / np.sqrt(precision)
    shift[linked[~np.append(one[1], other[1])]] = 0
    for sign, component, (_, _, log_speed, _) in sides:
        log_speed += sign * shift[component]
