"""Arguments that several commands take."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from socml.errors import SocmlError
from socml.workspace.paths import Workspace, nearest_workspace

ModelArgument = Annotated[
    str, typer.Argument(help="A URI such as models:/soc-ensemble@champion, or a model's folder.")
]
WorkspaceOption = Annotated[
    Path | None, typer.Option("--workspace", "-w", help="The workspace; by default the nearest one above.")
]
TemperatureOption = Annotated[
    float | None, typer.Option(help="The cell's temperature in °C, in place of the file's own.")
]
SeriesOption = Annotated[
    int | None, typer.Option(help="The cells in series, for a log with only the pack's voltage.")
]
ParallelOption = Annotated[int, typer.Option(help="The cells that share the current in each series group.")]
CapacityOption = Annotated[
    float | None, typer.Option(help="One cell's capacity when new, in Ah, if it is not the model's size.")
]
ParamsOption = Annotated[
    Path | None,
    typer.Option(help="A YAML file whose `data` says how to read the logs, in place of the workspace's."),
]
DbcOption = Annotated[Path | None, typer.Option(help="The DBC file that decodes logs of raw CAN frames.")]
StateOption = Annotated[
    Path | None,
    typer.Option(help="A folder that keeps what is learned of each vehicle, so that only new logs are read."),
]
WorkersOption = Annotated[
    int | None,
    typer.Option(min=1, max=256, help="Local processes for many logs; by default one for each core."),
]
SchedulerOption = Annotated[
    str | None, typer.Option(help="A Dask scheduler's address, to send the logs to its workers.")
]


class Format(StrEnum):
    CSV = "csv"
    PARQUET = "parquet"


FormatOption = Annotated[
    Format, typer.Option("--format", case_sensitive=False, help="The format of the tables that are written.")
]


def chosen_workspace(option: Path | None) -> Workspace:
    start = option or Path.cwd()
    workspace = nearest_workspace(start)
    if workspace is None or (option and workspace.root != option.resolve()):
        raise SocmlError(
            f"{start}: is no workspace, as it lacks dvc.yaml or params.yaml. "
            "Give one with --workspace, or make one with `socml init`."
        )
    return workspace
