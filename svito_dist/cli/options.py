"""The flags that every computing command shares."""

from pathlib import Path
from typing import Annotated

import typer

_PANEL = "Where it runs"

Workers = Annotated[
    int | None, typer.Option(help="Size of the embedded local cluster. Default: one a core.", rich_help_panel=_PANEL)
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A running Dask scheduler.", rich_help_panel=_PANEL)
]
Cluster = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A cluster file, as in cluster/.", rich_help_panel=_PANEL)
]
PerformanceReport = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write Dask's performance report here.", rich_help_panel=_PANEL)
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an output made from other inputs or settings.")]
