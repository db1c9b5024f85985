"""Neware's binary nda and ndax files, through the NewareNDA library."""

import logging
from dataclasses import replace
from pathlib import Path

from socml.data.formats import NEWARE
from socml.data.readers.frames import read_frame
from socml.data.readers.table import Table
from socml.params.data import DataSettings

HEADINGS = {"Time": "Step Time (s)", "Voltage": "Voltage (V)"}


def read_neware(path: Path, name: str, settings: DataSettings) -> Table:
    from NewareNDA.NewareNDA import read_nda
    from NewareNDA.NewareNDAx import read_ndax

    with path.open("rb") as file:
        zipped = file.read(2) == b"PK"
    # What it logs as an error it also raises, and that becomes socml's one message.
    logging.getLogger("newarenda").setLevel(logging.CRITICAL)
    frame = (read_ndax if zipped else read_nda)(str(path), software_cycle_number=False)
    table = read_frame(frame.rename(columns=HEADINGS), name, settings)
    return replace(table, container="ndax" if zipped else "nda", layout=replace(table.layout, format=NEWARE))
