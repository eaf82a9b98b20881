from degbayes import report, workflow
from degbayes.cli.output import Output


def run(job: "workflow.Job") -> Output:
    """The backtest: predict whole remaining lives and each next reading, beside a straight line.

    Example: degbayes check models/gyro.toml
    """
    backtest, shown = job.backtest(), ("coverage", "crps", "baseline_crps", "predictions", "method", "warnings")
    scores = ("count", "coverage", "error", "baseline_error", "early", "level", "summary")
    lives = backtest.lives and {name: getattr(backtest.lives, name) for name in scores}
    moves = {} if backtest.transitions is None else {"transitions": backtest.transitions.to_dict("records")}
    return {"lives": lives} | moves | {name: getattr(backtest, name) for name in shown}, report.text.check
