"""What the plots share. Colours are Okabe and Ito's, and a dash, a marker or a label always says the same."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, FuncFormatter, Locator, MaxNLocator, PercentFormatter

from degbayes.data.labels import Labels
from degbayes.display import TimeScale, figure
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Estimate
from degbayes.report.terminal import printable

BLUE, PALE, RED, ORANGE, INK, GREY = "#0072B2", "#CFE4F2", "#D55E00", "#E69F00", "#222222", "#8A8A8A"
SIZE = (4.8, 3.4)


def plain(text: str, most: int = 60) -> str:
    """Users' text, never read as mathematics."""
    text = printable(text)
    return (text if len(text) <= most else f"{text[: most - 1]}…").replace("$", r"\$")


def expected[T](value: object, kind: type[T], made_by: str) -> T:
    if not isinstance(value, kind):
        raise DegbayesError(f"This plot takes the result of {made_by}, not a {type(value).__name__}.")
    return value


def table(value: object, made_by: str, *columns: str) -> pd.DataFrame:
    frame = expected(value, pd.DataFrame, made_by)
    if missing := [name for name in columns if name not in frame]:
        raise DegbayesError(f'This plot takes the result of {made_by}, but this table has no column "{missing[0]}".')
    return frame


def level(labels: Labels, share_span: str) -> str:
    """The title of an axis of levels."""
    if not share_span:
        return labels.level or "Level"
    return f"Share {share_span if len(share_span) < 28 else 'from origin to threshold'}"


def axes(ax: Axes | None, across: str, up: str = "", shares: str = "") -> Axes:
    """`shares` names the axes, "x" or "y", that are in per cent."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6.2, 3.8), layout="constrained")[1]
    ax.set(xlabel=plain(across), ylabel=plain(up), axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY)
    ax.grid(axis="y" if up else "x", color="#E8E8E8", linewidth=0.7)
    for name, axis in (("x", ax.xaxis), ("y", ax.yaxis)):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(PercentFormatter(1) if name in shares else numbers())
    return ax


def numbers() -> Formatter:
    return FuncFormatter(
        lambda value, _: (
            figure(value) if abs(value) < 1e3 and float(f"{value:.4g}") == round(value, 12) else f"{value:,.8g}"
        )
    )


class _Scaled(Locator):
    """Another locator's ticks, in a unit of this size."""

    def __init__(self, locator: Locator, size: float) -> None:
        self.locator, self.size = locator, size

    def __call__(self) -> Any:
        return self.tick_values(*self.axis.get_view_interval())  # type: ignore[union-attr]

    def tick_values(self, vmin: float, vmax: float) -> Any:
        return self.size * np.asarray(self.locator.tick_values(vmin / self.size, vmax / self.size))


def count_in(axis: Axis, size: float) -> None:
    """Number the axis in a unit of this size. What is drawn keeps the data's own unit, so that users can add to it."""
    if size != 1:
        plainly = numbers()
        axis.set_major_locator(_Scaled(axis.get_major_locator(), size))
        axis.set_major_formatter(FuncFormatter(lambda value, at: plainly(value / size, at)))


def timed(axis: Axis, name: str, labels: Labels) -> TimeScale:
    """Title and number an axis of time, once all is drawn."""
    scale = TimeScale.of_times(labels.time, max(axis.get_view_interval()) / 2)
    axis.set_label_text(plain(scale.titled(name)))
    count_in(axis, scale.size)
    return scale


def priced(axis: Axis, labels: Labels) -> None:
    """Title and number an axis of cost rates."""
    axis.set_label_text(plain(labels.rate))
    count_in(axis, 1 / labels.period[0])


def band(ax: Axes, across: Array, estimate: Estimate, label: str, middle: str = "mean") -> None:
    ax.plot(across, getattr(estimate, middle), color=BLUE, linewidth=2, label=label, zorder=3)
    if (estimate.high > estimate.low).any():
        ax.fill_between(across, estimate.low, estimate.high, color=PALE, linewidth=0, label="90% interval", zorder=1)


def star(ax: Axes, across: Any, up: Any, label: str) -> None:
    """Mark what was picked."""
    ax.plot(across, up, "*", color=RED, markeredgecolor=INK, markersize=14, zorder=4, label=label)


def rows(ax: Axes, names: Any) -> range:
    """Name the rows, from the top down."""
    ax.set_yticks(range(len(names)), [plain(name, 36) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    return range(len(names))


def legend(ax: Axes, columns: int = 3) -> Axes:
    """Above the axes, where it hides nothing."""
    if ax.get_legend_handles_labels()[0]:
        spacing = {"columnspacing": 1.1, "handlelength": 1.6, "handletextpad": 0.5, "borderaxespad": 0.1}
        ax.legend(loc="lower left", bbox_to_anchor=(-0.02, 1), ncols=columns, frameon=False, fontsize=9, **spacing)
    return ax
