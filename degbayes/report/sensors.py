"""Which signals make the health index."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from degbayes.data.readings import Readings
from degbayes.display import figure
from degbayes.report.terminal import say, table

_MOST_NAMED, _MOST_ROWS = 5, 30


def fields(data: Readings) -> dict[str, Any]:
    """For a JSON object. It is empty for readings of one signal."""
    if not data.fusion:
        return {}
    index = data.fusion.index
    signals = index.table()
    count = min(int(np.argmax(signals["share"].cumsum() >= 0.8)) + 1, _MOST_NAMED)
    leaders = ", ".join(f"{name} ({share:.0%})" for name, share in signals["share"].head(count).items())
    end = "a typical failure" if index.failures else "the level of the most worn units"
    summary = (
        f"The health index fuses {len(signals):,} signal{'s' * (len(signals) > 1)}, and runs from 0 when new to 1 at "
        f"{end}. The largest shares of that rise come from {leaders}."
    )
    about = {"summary": summary, "regimes": index.effect.regimes, "patterns": index.faults.count.tolist()}
    return {"health_index": about | {"signals": signals.reset_index().to_dict("records")}}


def lines(result: dict[str, Any]) -> Iterator[str]:
    if not (index := result.get("health_index")):
        return
    yield from (say(index["summary"]), "")
    signals = index["signals"]
    changes = [key for key in signals[0] if key.startswith("change_")] or ["change"]
    titles = [key.replace("_", " in pattern ") for key in changes] if len(changes) > 1 else ["change in a life"]
    rows = [
        (row["signal"], f"{round(100 * row['share'])}%", *(figure(float(f"{row[key]:.3g}")) for key in (*changes, "noise")))
        for row in signals[:_MOST_ROWS]
    ]
    yield from table(("signal", "share", *titles, "noise"), rows)
    yield from [f"  … and {len(signals) - _MOST_ROWS:,} more; --json lists them all."] * (len(signals) > _MOST_ROWS)
    yield ""
