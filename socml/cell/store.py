"""The stored cell model."""

from pathlib import Path

from socml.cell.model import CellModel
from socml.encoding import build, decode, encode
from socml.files import check_format, read_json, write_json

FORMAT = 1
CELL_FILE = "cell.json"


def save_cell(cell: CellModel, folder: Path) -> None:
    write_json(folder / CELL_FILE, {"format": FORMAT, "cell": encode(cell)})


def load_cell(folder: Path) -> CellModel:
    stored = read_json(folder / CELL_FILE)
    check_format(folder / CELL_FILE, stored.get("format"), FORMAT)
    return build(CellModel, decode(stored["cell"]))
