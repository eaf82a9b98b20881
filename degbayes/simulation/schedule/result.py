"""What scheduling returns."""

from dataclasses import dataclass

import pandas as pd

from degbayes.data.labels import Labels
from degbayes.display import as_html, figure
from degbayes.simulation.policies import Policy


@dataclass(frozen=True)
class Outcome:
    """What one way of filling the windows comes to."""

    extra_cost: float
    failures: float
    replacements: int
    spend: float


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Schedule:
    """Replacements and inspections in their windows, as `schedule` returns them.

    Attributes
    ----------
    units : DataFrame
        A row for each unit or asset in the file's order, and one for each part of a count that is split. `window` is a
        row of `windows`, or missing. `failure_chance` is that of failing before it, or else before `until`. `reason`
        says why a unit at risk has no window. `inspection_window` is for its next inspection.
    windows : DataFrame
        Each one's `time`, `date`, `count`, `slots`, `spend`, `budget` and `inspections`. `slot_saving` and
        `budget_saving` are what one more slot, or a tenth more budget, would save in that window alone.
    extra_cost : float
        The expected cost with set-ups, less that of replacing every unit at its own best time.
    failures : float
        How many of today's working units are expected to fail before their window, or else before `until`.
    replacements : int
    spend : float
        On the planned replacements and the set-ups.
    gap : float
        The solver's proof: no schedule's `extra_cost` is lower by more than this share.
    ranking : Outcome
        The `extra_cost`, `failures`, `replacements` and `spend` of going down the risk ranking instead.
    slot_saving, budget_saving : float
        What one more slot, or a tenth more budget, would save in all the windows together. NaN without that limit.
    policy : Policy
    cost_rate : float
        The policy's, by which the life that a replacement throws away is valued.
    until : float
        From the as-of time.
    warnings : tuple of str
    """

    units: pd.DataFrame
    windows: pd.DataFrame
    extra_cost: float
    failures: float
    replacements: int
    spend: float
    gap: float
    ranking: Outcome
    slot_saving: float
    budget_saving: float
    policy: Policy
    cost_rate: float
    until: float
    until_date: str | None
    as_of: str | float | None
    of_assets: bool
    labels: Labels
    method: str
    warnings: tuple[str, ...]

    @property
    def unplaced(self) -> pd.DataFrame:
        """The units at risk that have no window, with the likeliest to fail first."""
        return self.units[self.units["reason"] != ""].sort_values("failure_chance", ascending=False, kind="stable")

    def _title(self) -> str:
        return (
            f"Replacements: {self.replacements:,}. Extra cost: {figure(self.extra_cost)}, against "
            f"{figure(self.ranking.extra_cost)} by the risk ranking. Gap: {self.gap:.2%}."
        )

    def __repr__(self) -> str:
        table = self.windows.dropna(axis=1, how="all").to_string(float_format=figure)
        return "\n".join([self._title(), table, *(f"Warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        return as_html(self._title(), self.windows.dropna(axis=1, how="all"), warnings=self.warnings)
