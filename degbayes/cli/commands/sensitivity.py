from typing import Annotated

import typer

import degbayes as db
from degbayes import report, workflow
from degbayes.cli.options import numbers
from degbayes.cli.output import Output


def run(
    job: "workflow.Job",
    factors: Annotated[str, typer.Option(metavar="F1,F2,…", help="What to multiply each cost by.")] = "0.5,2",
) -> Output:
    """How the best policy moves when each cost is wrong by a factor.

    Example: degbayes sensitivity models/gyro.toml --factors 0.5,2
    """
    study, scales = job.study, numbers("--factors", factors)
    table = db.sensitivity(
        job.system, study.policy, job.costs, study.durations, factors=scales, seed=job.seed, **vars(study.objective)
    )
    rows = {"rows": table.to_dict("records"), "time_unit": job.system.basis.labels.time}
    return rows | report.objects.about(table.attrs), report.text.rows
