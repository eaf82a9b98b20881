"""Results as JSON, terminal text, plots, the work list and the HTML report."""

import lazy_loader

__getattr__, *_ = lazy_loader.attach(__name__, submodules=["plot"])
