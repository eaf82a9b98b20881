"""Numbers as people read them, and results as tables in a notebook."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

_SUMMARY = ("mean", "median", "low", "high")


def estimates(found: Mapping[Any, Any]) -> Any:
    """A DataFrame with a row for each estimate."""
    import pandas as pd

    rows = {name: [getattr(estimate, part) for part in _SUMMARY] for name, estimate in found.items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=_SUMMARY)


def as_html(title: str, *frames: Any, warnings: Iterable[str] = ()) -> str:
    tables = (
        frame.to_html(
            float_format=lambda value: f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}", na_rep=""
        )
        for frame in frames
    )
    said = (f"<p><b>Warning:</b> {escape(warning)}</p>" for warning in warnings)
    # The class keeps a notebook from reading dollar signs in users' text as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>{"".join([*tables, *said])}</div>'


def figure(value: float) -> str:
    """Four significant digits, with no exponent in the range that people read."""
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:.4g}"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def span(time: float, unit: str) -> str:
    return f"{figure(time)} {unit}".rstrip()


def duration(time: float, unit: str) -> str:
    """For sentences in which a bare number would not read as a time."""
    return span(time, unit or f"unit{'s' * (time != 1)} of time")
