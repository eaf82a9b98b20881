from degbayes import report, workflow
from degbayes.cli.options import At, times
from degbayes.cli.output import Output


def run(job: "workflow.Job", at: At = None) -> Output:
    """The one policy that is best over all the uncertainty.

    Example: degbayes optimize models/gyro.toml
    """
    ages = times(at)
    job.check_plannable()
    result = report.objects.optimum(best := job.rules.optimum)
    if ages.size:
        over_time = report.objects.evaluation(job.one_rule.evaluation(best.policy, at=ages))
        result |= {"transient": over_time["transient"], "warnings": result["warnings"] + over_time["warnings"]}
    return result, report.text.optimum
