"""The backtest of condition grades: the moves between them that were seen, beside those that the model expected."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from degbayes.data.grades import Grades
from degbayes.data.readings import Readings
from degbayes.display import duration, figure
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.inference.diagnostics.predictive import Fold, ranks_and_crps
from degbayes.prognosis.filters import layout
from degbayes.prognosis.likelihood.history import run_starts
from degbayes.prognosis.sampling.predictive import next_readings
from degbayes.prognosis.units.goodness_of_fit import REJECTED

_FAR = 3.3  # Standard deviations. One of ten normal counts is that far out in one check in a hundred.


class Transitions(NamedTuple):
    """One entry for each step between two inspections. Grades are places, of which the last is the failed one."""

    row: Array
    before: Array
    after: Array
    held: Array
    """How long the unit had been seen in its grade, when the step began."""
    drawn: Array
    """(step, sample): the grade after it, given the earlier ones."""

    @classmethod
    def of(
        cls, data: Readings, grades: Grades, folds: Iterable[Fold], draws: int, generator: np.random.Generator
    ) -> Self:
        """The folds share so many `draws`, whose differences then add up over the steps."""
        parts = []
        for history, system, unseen in folds:
            steps = history.steps
            at = np.flatnonzero(unseen & (history.mode == layout.FROM_LAST) & (steps.wait > 0))
            at, drawn = next_readings(system, history, at, generator)
            # A unit's samples share their particles from step to step, but its surprises are independent given a draw.
            by_draw = grades.places(drawn).astype(np.int8).reshape(len(at), draws, drawn.shape[1] // draws)
            drawn = generator.permuted(by_draw, axis=2).reshape(drawn.shape)
            place = np.minimum(grades.places(steps.level), grades.failed).astype(int)
            held = steps.end_age - steps.end_age[run_starts(steps.first | (steps.gain != 0))]
            parts.append((steps.row[at], place[at - 1], place[at], held[at - 1], drawn))
        if not any(len(part[0]) for part in parts):
            raise DegbayesError(f"{data.source}: no unit has two grades in one life, so none can be predicted.")
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def table(self, data: Readings, grades: Grades, generator: np.random.Generator) -> pd.DataFrame:
        names, ordered = np.array(grades.names, dtype=object), np.sort(self.drawn, axis=1)
        about = {"unit": np.array(data.units, dtype=object)[data.unit[self.row]], "time": data.time[self.row]}
        about |= {"before": names[self.before], "value": names[self.after]}
        scores = ranks_and_crps(ordered, self.after, 0.0, generator)
        return pd.DataFrame(about | scores | {"baseline_crps": self._chains_crps(grades.failed + 1)})

    def _chains_crps(self, size: int) -> Array:
        """Of a Markov chain that takes one step an inspection, and is counted without the step that it predicts."""
        counts = np.triu(np.full((size, size), 0.5))
        np.add.at(counts, (self.before, self.after), 1)
        seen = np.eye(size)[self.after]
        others = counts[self.before] - seen
        return np.square(np.cumsum(others / others.sum(axis=1, keepdims=True) - seen, axis=1)).sum(axis=1)

    def _moves(self, data: Readings, grades: Grades) -> Iterator[tuple[str, Array, int, int]]:
        """Each kind's name, the steps at which it could happen, and the fewest and most grades that it falls by."""
        last, or_worse = grades.failed, [*(f"{name} or worse" for name in grades.names[:-1]), grades.names[-1]]
        for place, name in enumerate(grades.names[: last - 1]):
            yield f"{name} to {grades.names[place + 1]}", self.before == place, 1, 1
            yield f"{name} to {or_worse[place + 2]}", self.before == place, 2, last
        yield f"{grades.names[last - 1]} to {or_worse[last]}", self.before == last - 1, 1, 1
        # The bands' widths are fitted to the moves above, so a wrong law shows more in when they come.
        ages = np.where(data.age_known, data.age, np.nan)[self.row]
        for words, times in {"in the grade for": self.held, "aged": ages}.items():
            if np.isfinite(times).any():
                split = float(np.nanquantile(times, 0.5, method="lower"))
                for side, kept in {"up to": times <= split, "over": times > split}.items():
                    yield f"any fall, {words} {side} {duration(split, data.labels.time)}", kept, 1, last

    def counts(self, data: Readings, grades: Grades) -> pd.DataFrame:
        """An `unlikely` count is off by over a tenth, and beyond all the simulated ones.

        A few shared draws fall short in the tails, so it must also be many standard deviations out.
        """
        rows, falls = [], np.column_stack([self.after, self.drawn]) - self.before[:, None]
        for move, kept, fewest, most in self._moves(data, grades):
            if kept.any():
                seen, *drawn = ((falls[kept] >= fewest) & (falls[kept] <= most)).sum(axis=0).tolist()
                expected, (low, high) = np.mean(drawn), np.quantile(drawn, [0.05, 0.95], method="inverted_cdf")
                is_far = abs(seen - expected) > max(0.1 * expected, _FAR * np.std(drawn))
                unlikely = is_far and not min(drawn) <= seen <= max(drawn)
                rows.append((move, kept.sum(), seen, expected, low, high, unlikely))
        return pd.DataFrame(rows, columns=["move", "inspections", "seen", "expected", "low", "high", "unlikely"])


def grade_verdicts(table: pd.DataFrame, counts: pd.DataFrame) -> Iterator[str]:
    unlikely = counts[counts["unlikely"]].to_dict("records")
    if told := [f"{row['move']} ({row['seen']:,} seen, {figure(row['expected'])} expected)" for row in unlikely]:
        yield f"{REJECTED} the grades. These moves are beyond chance: {'; '.join(told)}."
    behind = (table["crps"] - table["baseline_crps"]).groupby(table["unit"]).sum()
    if behind.mean() > 2 * behind.sem():
        yield "A Markov chain predicts the next grade better than this model."
