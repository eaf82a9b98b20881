from typing import Annotated, Any

import typer

import degbayes as db
from degbayes import report, workflow
from degbayes.cli.options import numbers
from degbayes.cli.output import Output
from degbayes.errors import suggest


def run(
    job: "workflow.Job",
    over: Annotated[list[str], typer.Option(metavar="SETTING=V1,V2,…", help="Give it once for each setting.")],
) -> Output:
    """The cost rate over a grid of a policy's settings: a curve, or a surface.

    Example: degbayes sweep models/gyro.toml --over age=10,15,18,20
    """
    policy = job.policy
    axes: dict[str, Any] = {
        name: numbers(f"--over {name}", values) for name, _, values in (setting.partition("=") for setting in over)
    }
    for name in axes.keys() - policy.searched.keys():
        nearest = suggest(name, policy.searched)
        raise db.DegbayesError(f"--over names {name}, which is no setting of the {policy.kind} policy. {nearest}")
    surface = db.cost_surface(job.system, policy, job.costs, job.study.durations, seed=job.seed, **axes)
    return {
        "rows": surface.to_dataframe().reset_index().to_dict("records"),
        "time_unit": job.system.basis.labels.time,
        **report.objects.about(surface.attrs),
    }, report.text.rows
