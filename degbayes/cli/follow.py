from typing import TYPE_CHECKING

import degbayes as db

if TYPE_CHECKING:
    from degbayes.cli.job import Job
    from degbayes.cli.output import Output


def run(job: "Job") -> "Output":
    """One simulated life under an inspection policy, decision by decision.

    Example: degbayes follow models/gyro-predictive.toml --seed 3
    """
    from degbayes.report import text

    found = db.follow(job.system, job.settled_policy, job.study.costs, seed=job.seed)
    job.notes.append("This life is simulated. Another --seed gives another.")
    return {"rows": found.to_dict("records"), "warnings": list(job.system.basis.warnings)}, text.rows
