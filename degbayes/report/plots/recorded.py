"""A rule on the recorded lives."""

import numpy as np
from matplotlib.axes import Axes

from degbayes import checks
from degbayes.numerics.draws import spaced
from degbayes.report.plots import style
from degbayes.simulation.recorded.result import Replay


def replay(found: Replay, most: int = 40, *, ax: Axes | None = None) -> Axes:
    """Draw how long each recorded life would have run under the rule, and under the other rule if there is one.

    Parameters
    ----------
    found : Replay
        The result of `replay`.
    most : int
        How many lives to draw. Those that the rule ends on record come first, and they are evenly spaced.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import degbayes as db
    >>> import pandas as pd
    >>> data = pd.DataFrame({"time": [4, 7, 12], "event": "failure"})
    >>> system = db.System(db.Weibull(shape=2, scale=10))
    >>> ax = db.plot.replay(db.replay(system, data, db.AgePolicy(age=5), db.Costs(preventive=1, corrective=5)))
    """
    rows, most = style.expected(found, Replay, "replay").rows, checks.whole("most", most, 1, 500)
    on_record = rows[rows["ended"] != "finished by the model"]
    rows = on_record if len(rows) > most and len(on_record) >= most / 2 else rows
    rows = rows.sort_values(["current_age", "age"] if found.current else "age").iloc[spaced(len(rows), most)]
    ax, at = style.axes(ax, ""), np.arange(len(rows))
    other = "run to failure" if found.current and found.current.policy.kind == "failure" else "today's rule"
    rules = [("current_", other, "#B5B5B5", style.INK)] * bool(found.current)
    rules += [("", "this rule", style.BLUE, style.RED)]
    for place, (prefix, name, colour, mark) in enumerate(rules):
        age, ended, height = rows[f"{prefix}age"].to_numpy(), rows[f"{prefix}ended"].to_numpy(), at + 0.36 * place
        seen, width = ended != "finished by the model", min(60 / len(rows), 5)
        ax.hlines(height[seen], 0, age[seen], colour, linewidth=width, label=name)
        ax.hlines(height[~seen], 0, age[~seen], colour, (0, (1, 1)), linewidth=width)
        if (failed := ended == "failed").any():
            ax.plot(age[failed], height[failed], "x", color=mark, markersize=5, label="failed" + " under it" * place)
    ax.set(yticks=[], xlim=(0, None), ylabel=f"{len(rows):,} lives")
    style.timed(ax.xaxis, "Age", found.labels)
    return style.legend(ax, 4)
