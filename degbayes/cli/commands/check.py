from degbayes import report, workflow
from degbayes.cli.output import Output


def run(job: "workflow.Job") -> Output:
    """The backtest: predict each reading from its unit's earlier ones, beside a straight line.

    Example: degbayes check models/gyro.toml
    """
    backtest, shown = job.backtest(), ("coverage", "crps", "baseline_crps", "predictions", "method", "warnings")
    return {name: getattr(backtest, name) for name in shown}, report.text.check
