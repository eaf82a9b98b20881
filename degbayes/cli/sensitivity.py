from typing import TYPE_CHECKING, Annotated

import typer

import degbayes as db
from degbayes.cli.options import numbers

if TYPE_CHECKING:
    from degbayes.cli.job import Job
    from degbayes.cli.output import Output


def run(
    job: "Job",
    factors: Annotated[str, typer.Option(metavar="F1,F2,…", help="What to multiply each cost by.")] = "0.5,2",
) -> "Output":
    """How the best policy moves when each cost is wrong by a factor.

    Example: degbayes sensitivity models/gyro.toml --factors 0.5,2
    """
    from degbayes.report import objects, text

    study, scales = job.study, numbers("--factors", factors)
    found = db.sensitivity(
        job.system, study.policy, study.costs, study.durations, factors=scales, seed=job.seed, **vars(study.objective)
    )
    return {"rows": found.to_dict("records"), **objects.about(found.attrs)}, text.rows
