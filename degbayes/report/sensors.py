"""Which signals make the health index."""

from typing import Any

import numpy as np

from degbayes.data.readings import Readings

_MOST_NAMED = 5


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
