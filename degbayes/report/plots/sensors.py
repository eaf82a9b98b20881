"""The signals behind a health index."""

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from degbayes.data.readings import Readings
from degbayes.errors import DegbayesError
from degbayes.model.fit import Fit
from degbayes.report.plots import style

_MOST = 14


def signals(source: Fit | Readings, *, ax: Axes | None = None) -> Axes:
    """Draw each signal's share of the health index's rise from new to failure. `readings` draws the index itself.

    Parameters
    ----------
    source : Fit or Readings
        Made from several signals. The 14 that weigh most are drawn.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import degbayes as db
    >>> ax = db.plot.signals(db.load_study("models/sensors.toml").readings())
    """
    if not (isinstance(source, Fit | Readings) and source.fusion):
        raise DegbayesError("This plot takes a fit or readings with a health index. Name signals when you read them.")
    shares = source.fusion.index.table()["share"]
    shares = shares[shares.abs().rank(ascending=False, method="first") <= _MOST]
    ax = style.axes(ax, "Share of the health index's rise")
    ax.barh(style.rows(ax, shares.index), shares, height=0.6, color=style.BLUE)
    ax.axvline(0, color=style.INK, linewidth=0.8)
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return ax
