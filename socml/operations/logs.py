"""A field log, of a cell or of a pack, read for a model."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from socml.data.cleaning.recording import Recording, open_table, read_recording
from socml.data.log import check_temperature
from socml.data.pack.log import PackLog, pack_log
from socml.data.pack.wiring import Wiring
from socml.data.readers.can import with_dbc
from socml.data.readers.table import Table
from socml.data.readers.vehicles import split_vehicles
from socml.errors import SocmlError
from socml.estimators.store import Model
from socml.params.data import DataSettings
from socml.params.loading import read_yaml, validate
from socml.registry.store.connection import find_workspace
from socml.workspace.paths import Workspace, nearest_workspace

if TYPE_CHECKING:
    import pandas as pd


class Source(NamedTuple):
    """A file, and what messages call it: a cluster's worker reads a copy."""

    path: Path
    name: str
    table: Table | None = None
    """One vehicle's rows, where the file holds several."""
    vehicle: str = ""
    ending: str = ""
    """That vehicle's name, and what it adds to the names of the outputs."""
    task: str = ""
    """The label of the task that the file belongs to."""


@dataclass(frozen=True)
class Reading:
    """How the logs are to be read."""

    settings: DataSettings = field(default_factory=DataSettings)
    wiring: Wiring = field(default_factory=Wiring)
    temperature_c: float | None = None

    def __post_init__(self) -> None:
        check_temperature(self.temperature_c)

    def read(self, model: Model, log: "Source | str | PathLike[str] | pd.DataFrame") -> PackLog | Recording:
        """One cell's log is left as a recording, since how it is cut at its gaps depends on the use."""
        source, name = (
            (log.path if log.table is None else log.table, log.name)
            if isinstance(log, Source)
            else (log, None)
        )
        source = Path(source) if isinstance(source, str | PathLike) else source
        recording = read_recording(source, self.settings, name, self.wiring)
        if recording.cells is None:
            return recording
        return pack_log(recording, self.settings, self.wiring, model.cell.capacity_ah, self.temperature_c)

    def vehicles(self, sources: Sequence[Source]) -> dict[str, list[Source]]:
        """Each vehicle's part of these logs. Logs that name none, or cannot be read, are those of ''."""
        found: dict[str, list[Source]] = {}
        for source in sources:
            try:
                tables = split_vehicles(open_table(source.path, self.settings, source.name)[1], self.settings)
            except SocmlError:
                found.setdefault("", []).append(source)
                continue
            for vehicle, table in tables.items():
                name = f"{source.name} ({vehicle})" if vehicle else source.name
                found.setdefault(vehicle, []).append(source._replace(name=name, table=table, vehicle=vehicle))
        return found


def workspace_at(root: str | Path | None) -> Workspace | None:
    workspace = find_workspace(root) if root else nearest_workspace(Path.cwd())
    return workspace if workspace and workspace.params.is_file() else None


def data_settings(
    root: str | Path | None, params: Path | None = None, dbc: Path | None = None
) -> DataSettings:
    """Logs are read as the file `params` says, or else as the workspace reads its cycler files."""
    if params is None:
        if (workspace := workspace_at(root)) is None:
            return with_dbc(DataSettings(), None, dbc)
        params = workspace.params
    elif "data" not in read_yaml(params):
        raise SocmlError(
            f"{params}: has no section `data`. Put the settings for reading logs under that key."
        )
    return with_dbc(validate(DataSettings, read_yaml(params).get("data", {}), params, ("data",)), params, dbc)
