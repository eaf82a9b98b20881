import degbayes as db
from degbayes import report, workflow
from degbayes.cli.output import Output


def run(job: "workflow.Job") -> Output:
    """One simulated life under an inspection policy, decision by decision.

    Example: degbayes follow models/gyro-predictive.toml --seed 3
    """
    table = db.follow(job.system, job.settled_policy, job.costs, seed=job.seed)
    job.notes.append("This life is simulated. Another --seed gives another.")
    basis = job.system.basis
    result = {"rows": table.to_dict("records"), "time_unit": basis.labels.time, "warnings": list(basis.warnings)}
    return result, report.text.rows
