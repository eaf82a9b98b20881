from degbayes import report, workflow
from degbayes.cli.options import AsOf, Within, date_or_time
from degbayes.cli.output import Output


def run(job: "workflow.Job", within: Within = None, as_of: AsOf = None) -> Output:
    """Put replacements into work windows, under limits on the crew and the budget.

    The study's schedule section gives them, or else the flags --windows, --until, --capacity, --budget and --setup.

    Example: degbayes schedule models/shutdowns.toml --capacity 12
    """
    job.as_of = date_or_time(as_of)
    return report.schedule.as_object(job.schedule(within)), report.schedule.lines
