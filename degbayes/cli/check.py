from typing import TYPE_CHECKING

import degbayes as db

if TYPE_CHECKING:
    from degbayes.cli.job import Job
    from degbayes.cli.output import Output


def run(job: "Job") -> "Output":
    """The backtest: predict each reading from its unit's earlier ones, beside a straight line.

    Example: degbayes check models/gyro.toml
    """
    from degbayes.report import text

    fit = job.fitted()
    found = db.check(fit, job.data if job.saved and not job.data.same_as(fit.data) else None, seed=job.seed)
    shown = ("coverage", "crps", "baseline_crps", "predictions", "method", "warnings")
    return {name: getattr(found, name) for name in shown}, text.check
