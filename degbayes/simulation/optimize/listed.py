"""The search among the values that a user has listed for a policy's settings."""

from functools import cache
from itertools import product

import numpy as np

from degbayes.errors import DegbayesError
from degbayes.simulation.costs import Case
from degbayes.simulation.optimize.objective import Objective
from degbayes.simulation.optimize.search import Axis, Search
from degbayes.simulation.policies import Policy

_MOST_SCORES, _MOST_SEARCHES = 400, 16

type Places = tuple[int, ...]
"""A place in each list."""


def search_for(case: Case, policy: Policy, objective: Objective, seed: int, axes: list[Axis] | None = None) -> Search:
    policy = policy.among_grades(case.system)
    return (ListedSearch if policy.listed else Search)(case, policy, objective, seed, axes)


class ListedSearch(Search):
    """Tries each combination of the listed values, and searches any other free settings afresh for each.

    Where there are too many, it tries an even spread of them, and then steps to better neighbours while there are any.
    """

    def _example(self) -> Policy:
        allowed = [policy for places in self._spread() if (policy := self._fixed(places))]
        return self._rest(allowed[len(allowed) // 2])._example()

    def _fixed(self, places: Places) -> Policy | None:
        """None where the values contradict each other, as a shortest gap above the longest does."""
        lists = self.policy.listed.items()
        if not all(0 <= at < len(values) for at, (_, values) in zip(places, lists, strict=True)):
            return None
        settings = {name: values[at] for at, (name, values) in zip(places, lists, strict=True)}
        try:
            return type(self.policy)(**vars(self.policy) | settings)
        except DegbayesError:
            return None

    def _rest(self, policy: Policy) -> Search:
        return Search(self.case, policy, self.objective, self.seed, self.axes)

    def _spread(self) -> list[Places]:
        counts = [len(values) for values in self.policy.listed.values()]
        kept = counts.copy()
        while np.prod(kept, dtype=float) > (_MOST_SEARCHES if self.axes else _MOST_SCORES):
            kept[int(np.argmax(kept))] -= 1
        spaced = (np.linspace(0, count - 1, few).round().astype(int) for count, few in zip(counts, kept, strict=True))
        return list(product(*(places.tolist() for places in spaced)))

    def best(self, most_down: float = 1.0, near: Policy | None = None, to_beat: float = np.inf) -> Policy:
        rest, bar = cache(self._rest), np.inf
        scales = [self.policy.searched[axis.name].scale for axis in self.axes]
        if near is None and self.scorer.simulates and most_down >= 1 and scales == ["time"]:
            # Only the values that look good are tuned.
            allowed = filter(None, map(self._fixed, self._spread()))
            bar = min(rest(policy).first_look(most_down)[2] for policy in allowed)

        @cache
        def settled(places: Places) -> Policy | None:
            policy = self._fixed(places)
            if not (policy and self.axes):
                return policy
            return rest(policy)._space(most_down, near) if near else rest(policy).best(most_down, to_beat=bar)

        def rank(places: Places, careful: bool = True) -> tuple[float, float]:
            policy = settled(places)
            return self._score(policy, careful).rank(most_down) if policy else (np.inf, np.inf)

        if near is None or not self.axes:
            best = min(sorted(self._spread(), key=lambda places: rank(places, False))[:_MOST_SEARCHES], key=rank)
        else:
            best = tuple(values.index(getattr(near, name)) for name, values in self.policy.listed.items())
        steps = list(product((0, -1, 1), repeat=len(best)))
        while (other := min((tuple(np.add(best, step).tolist()) for step in steps), key=rank)) != best:
            best = other
        chosen = settled(best)
        assert chosen is not None
        return chosen

    def edge_warnings(self, chosen: Policy) -> list[str]:
        count = int(np.prod([len(values) for values in self.policy.listed.values()], dtype=float))
        partial = (
            f"The lists allow {count:,} {chosen.kind} policies, so a spread of them was tried, and then the neighbours "
            "of the best. Shorten the lists to have every one tried."
        )
        return super().edge_warnings(chosen) + [partial] * (count > len(self._spread()))
