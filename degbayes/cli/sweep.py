from typing import TYPE_CHECKING, Annotated, Any

import typer

import degbayes as db
from degbayes.cli.options import numbers
from degbayes.errors import suggest

if TYPE_CHECKING:
    from degbayes.cli.job import Job
    from degbayes.cli.output import Output


def run(
    job: "Job",
    over: Annotated[list[str], typer.Option(metavar="SETTING=V1,V2,…", help="Give it once for each setting.")],
) -> "Output":
    """The cost rate over a grid of a policy's settings: a curve, or a surface.

    Example: degbayes sweep models/gyro.toml --over age=10,15,18,20
    """
    from degbayes.report import objects, text

    policy = job.policy
    axes: dict[str, Any] = {
        name: numbers(f"--over {name}", values) for name, _, values in (each.partition("=") for each in over)
    }
    for name in axes.keys() - policy.searched.keys():
        nearest = suggest(name, policy.searched)
        raise db.DegbayesError(f"--over names {name}, which is no setting of the {policy.kind} policy. {nearest}")
    found = db.cost_surface(job.system, policy, job.study.costs, job.study.durations, seed=job.seed, **axes)
    return {"rows": found.to_dataframe().reset_index().to_dict("records"), **objects.about(found.attrs)}, text.rows
