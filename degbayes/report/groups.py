"""Which groups of units wear fastest."""

import numpy as np

from degbayes.display import figure
from degbayes.estimate import Estimate
from degbayes.model.fit import Fit

_NAMED = 3


def speeds(fit: Fit, column: str) -> dict[str, Estimate]:
    """By the groups' names, fastest first."""
    path = f"groups.{column}.speed."
    named = {name.removeprefix(path): speed for name, speed in fit.parameters.items() if name.startswith(path)}
    return dict(sorted(named.items(), key=lambda group: -group[1].median))


def sentence(column: str, ranked: dict[str, Estimate]) -> str:
    def rough(speed: float) -> str:
        return figure(float(f"{speed:.2g}"))

    names = list(ranked)
    if len(names) < 2:
        return f'All units have the same "{column}", so there are no groups to compare.'
    fastest, slowest = ranked[names[0]], ranked[names[-1]]
    followers = " and ".join(f"{name} ({rough(ranked[name].median)})" for name in names[1:-1][: _NAMED - 1])
    words = (
        f'Of the {len(names):,} groups by "{column}", {names[0]} wears fastest, at {rough(fastest.median)} times the '
        f"average speed{f', followed by {followers}' * bool(followers)}. {names[-1]} wears slowest, at "
        f"{rough(slowest.median)} times."
    )
    if np.size(fastest.draws) < 2:
        return words
    if np.mean(fastest.draws > slowest.draws) < 0.95:
        return f"{words} The readings cannot yet tell even those two apart."
    first = np.mean(np.argmax([speed.draws for speed in ranked.values()], axis=0) == 0)
    return words + f" The chance that {names[0]} truly is the fastest is {first:.0%}." * bool(first < 0.95)
