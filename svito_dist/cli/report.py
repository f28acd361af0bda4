"""svito report"""

from typing import Annotated

import typer


def command(directory: Annotated[str, typer.Argument(metavar="DIR", help="The --out of a finished backtest.")]) -> None:
    """Write a backtest's report.html and summary.csv again, and print its summary."""
    from svito_dist.report.page import write_report
    from svito_dist.report.terminal import print_summary
    from svito_dist.results.view import open_results

    report = write_report(directory)
    print_summary(open_results(directory))
    print(f"\nReport: {report}")
