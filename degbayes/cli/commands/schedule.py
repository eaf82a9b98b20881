from degbayes import report, workflow
from degbayes.cli.options import Within
from degbayes.cli.output import Output


def run(job: "workflow.Job", within: Within = None) -> Output:
    """Put replacements into work windows, under limits on the crew and the budget.

    The study's schedule section gives them, or else the flags --windows, --until, --capacity, --budget and --setup.

    Example: degbayes schedule models/shutdowns.toml --capacity 12
    """
    return report.objects.schedule(workflow.InService(job).schedule(within)), report.text.schedule
