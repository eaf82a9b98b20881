"""How far a plan has got."""

import logging

_STAGES = {"fit": 35, "rule": 25, "work list": 10, "forecast": 10, "checks": 10, "files": 10}
"""In order, each with a rough share of the time, in per cent."""

log = logging.getLogger(__name__)


def begin(stage: str) -> None:
    """A progress bar follows the records that this logs."""
    start = sum(list(_STAGES.values())[: list(_STAGES).index(stage)])
    log.debug("Starting on the %s", stage, extra={"stage": (start, start + _STAGES[stage])})
