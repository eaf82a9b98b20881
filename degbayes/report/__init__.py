"""Results as JSON, terminal text, plots, the work list and the HTML report. Each module is imported on first use."""

from typing import Any

import lazy_loader

_submodule, *_ = lazy_loader.attach(__name__, submodules=["objects", "plots", "terminal", "text"])


def __getattr__(name: str) -> Any:
    return _submodule("plots" if name == "plot" else name)  # The public name is `degbayes.plot`.
