"""How cycler files are read. Every setting is found from the file unless it is given here."""

from typing import Literal

from pydantic import Field

from socml.params.section import Section


class ColumnSettings(Section):
    time: str | None = None
    """The name of the time column."""
    current: str | None = None
    """The name of the current column."""
    voltage: str | None = None
    """The name of the voltage column."""
    temperature: str | None = None
    """The name of the column with the cell's temperature."""
    step: str | None = None
    """The name of the column with the cycler's step number."""
    state: str | None = None
    """The name of the column that says charge or discharge, where the current has no sign."""
    cells: str | None = None
    """The names of a pack's cell voltage columns, with * for their numbers, such as AI*."""
    vehicle: str | None = None
    """The name of the column that tells the vehicles of one table apart."""


class UnitSettings(Section):
    time: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = None
    """The unit of a time that is a plain number: ns, us, ms, s, min, h or d."""
    current: Literal["uA", "mA", "A", "kA"] | None = None
    """uA, mA, A or kA."""
    voltage: Literal["uV", "mV", "V"] | None = None
    """uV, mV or V."""
    temperature: Literal["C", "K", "F"] | None = None
    """C, K or F."""


class DataSettings(Section):
    columns: ColumnSettings = ColumnSettings()
    """Column names, for files in which socml does not find them. A file without the name is read as usual."""
    units: UnitSettings = UnitSettings()
    """Units, for columns that do not state theirs and for those named under `columns`."""
    positive_current: Literal["charge", "discharge"] | None = None
    """What a positive current does in the files: charge or discharge. null is charge."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of text files."""
    encoding: str | None = None
    """The encoding of text files, such as cp1251 or gbk."""
    sheet: str | None = None
    """The sheets to read in a workbook that holds several channels, such as Channel_1-008*."""
    part: str | None = None
    """The structs to read in a MAT file that holds several tests, such as script1 or cycle(1:40)."""
    vehicle: str | None = None
    """The one to read in a table of several vehicles. '*' reads all its rows as one log."""
    dbc: str | None = None
    """The DBC file that decodes logs of raw CAN frames, from the folder of this file or of the log."""
    date_order: Literal["dmy", "mdy"] | None = None
    """Whether 03/04/2024 is in April (dmy) or in March (mdy), where dates are the only clock."""
    max_gap_s: float = Field(30.0, gt=0)
    """After a longer hole under load, the SOC is found anew. A steady logging period is never a hole."""

    def overrules(self, what: str) -> bool:
        """Whether the `part`, the `sign` or a quantity's unit holds even against what the file says."""
        return False

    def dbc_content(self) -> bytes | None:
        """Set where the settings travel to a cluster's workers, which cannot open the file."""
        return None

    def carrying(self, dbc: str, content: bytes) -> "DataSettings":
        return _CarriedSettings(**self.model_dump() | {"dbc": dbc}, content=content)

    def for_file(self, part: str = "", positive_current: str = "", **units: str) -> "DataSettings":
        """With what the user says of one file. Empty values change nothing."""
        units = {quantity: unit for quantity, unit in units.items() if unit}
        values = self.model_dump() | {"units": self.units.model_dump() | units}
        values |= {"part": part, "sheet": part} if part else {}
        values |= {"positive_current": positive_current} if positive_current else {}
        return _FileSettings(
            **values,
            content=self.dbc_content(),
            stated=(*units, *["part"] * bool(part), *["sign"] * bool(positive_current)),
        )


class _CarriedSettings(DataSettings):
    content: bytes | None = Field(exclude=True, repr=False)

    def dbc_content(self) -> bytes | None:
        return self.content


class _FileSettings(_CarriedSettings):
    stated: tuple[str, ...]

    def overrules(self, what: str) -> bool:
        return what in self.stated
