"""The edges of the bands of wear that grades stand for, as compiled code holds them."""

from typing import Any

from degbayes.numerics.compiled import inlined

MOST_BANDS = 10
CUTS = tuple(f"cut_{band}" for band in range(1, MOST_BANDS))
"""The fields of a record that holds them. The last band in use, and any after it, end at 1."""


@inlined
def cut(of: Any, band: int) -> float:
    """Where that band begins."""
    return (0.0, of.cut_1, of.cut_2, of.cut_3, of.cut_4, of.cut_5, of.cut_6, of.cut_7, of.cut_8, of.cut_9, 1.0)[band]
