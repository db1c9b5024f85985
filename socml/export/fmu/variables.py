"""What a tool sees of the unit: its variables, and the description that lists them."""

import re
from collections.abc import Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from socml.estimators.base import UNKNOWN_SIGMA, Health
from socml.export.origin import Origin

NO_GUESS = -1.0


class Variable(NamedTuple):
    name: str
    causality: str
    description: str
    unit: str = ""
    start: str = ""
    type: str = "Real"

    @property
    def variability(self) -> str:
        if self.causality == "parameter":
            return "tunable" if self.type == "Boolean" else "fixed"
        return "continuous" if self.causality == "input" else "discrete"


VARIABLES = (
    Variable("current_a", "input", "The cell's current; positive charges it", "A", "0"),
    Variable("voltage_v", "input", "The cell's voltage", "V", "0"),
    Variable("temperature_c", "input", "The cell's temperature", "degC", "25"),
    Variable(
        "initial_soc", "parameter", "A guess of the SOC from 0 to 1, or -1 for none", "", f"{NO_GUESS:g}"
    ),
    Variable("initial_sigma", "parameter", "The standard deviation of that guess", "", f"{UNKNOWN_SIGMA}"),
    Variable("soc", "output", "The state of charge, from 0 to 1"),
    Variable("soc_sigma", "output", "The standard deviation of the SOC"),
    Variable("capacity_ah", "output", "The cell's present capacity, of which the SOC is a share", "A.h"),
    Variable("capacity_sigma_ah", "output", "The standard deviation of the capacity", "A.h"),
    Variable("resistance_ratio", "output", "The cell's resistance; 1 for the cell as it was tested"),
    Variable(
        "flags",
        "output",
        "The sum of 1 not converged, 2 out of the trained range, 4 input rejected, 8 members disagree",
        type="Integer",
    ),
    Variable(
        "asleep", "parameter", "While true, the inputs go unseen as in a sleeping BMS", "", "false", "Boolean"
    ),
    Variable("discharge_limit_a", "output", "The most discharging current that is safe for 10 s", "A"),
    Variable("charge_limit_a", "output", "The most charging current that is safe for 10 s", "A"),
    Variable("discharge_limit_w", "output", "The power at that discharging current", "W"),
    Variable("charge_limit_w", "output", "The power at that charging current", "W"),
    Variable("energy_wh", "output", "The energy until the cut-off, under the recent discharge", "W.h"),
    Variable("time_to_empty_s", "output", "The time until then, or -1 during a charge", "s"),
    Variable("time_to_full_s", "output", "The time until a charge is complete, or -1 without one", "s"),
    Variable("soc_display", "output", "The SOC to show to people"),
)
REFERENCES = {variable.name: n for n, variable in enumerate(VARIABLES)}
"""As in sources/soc_unit.h."""

UNITS = {
    "A": {"A": "1"},
    "V": {"kg": "1", "m": "2", "s": "-3", "A": "-1"},
    "degC": {"K": "1", "offset": "273.15"},
    "A.h": {"s": "1", "A": "1", "factor": "3600"},
    "s": {"s": "1"},
    "W": {"kg": "1", "m": "2", "s": "-3"},
    "W.h": {"kg": "1", "m": "2", "s": "-2", "factor": "3600"},
}


def variables_of(origin: Origin) -> list[Variable]:
    estimator = origin.model.estimator
    variables = VARIABLES if estimator.has_gauge else VARIABLES[: REFERENCES["discharge_limit_a"]]
    return [v for v in variables if estimator.tracks_health or v.name not in Health._fields]


def model_description(origin: Origin, identifier: str, guid: str, sources: Sequence[str]) -> bytes:
    about = f"State of charge of a cell of the type {origin.model.cell.label}: {origin.title}"
    about += f". {origin.notice}" if origin.notice else ""
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=identifier,
        guid=guid,
        # XML has no way to write most control characters.
        description=re.sub("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", about),
        generationTool="socml",
        variableNamingConvention="flat",
        numberOfEventIndicators="0",
    )
    abilities = ("HandleVariableCommunicationStepSize", "NotUseMemoryManagementFunctions")
    abilities_of_state = ("GetAndSetFMUstate", "SerializeFMUstate")
    offered = {f"can{ability}": "true" for ability in (*abilities, *abilities_of_state)}
    files = SubElement(SubElement(root, "CoSimulation", offered, modelIdentifier=identifier), "SourceFiles")
    for source in sources:
        SubElement(files, "File", name=source)
    units = SubElement(root, "UnitDefinitions")
    for name, base in UNITS.items():
        SubElement(SubElement(units, "Unit", name=name), "BaseUnit", base)
    categories = SubElement(root, "LogCategories")
    for name in ("logStatusWarning", "logStatusError"):
        SubElement(categories, "Category", name=name)
    SubElement(root, "DefaultExperiment", startTime="0", stopTime="3600", stepSize="1")
    _list_variables(root, variables_of(origin))
    indent(root)
    return b'<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, "unicode").encode() + b"\n"


def _list_variables(root: Element, variables: Sequence[Variable]) -> None:
    listed, structure = SubElement(root, "ModelVariables"), SubElement(root, "ModelStructure")
    outputs, initial = SubElement(structure, "Outputs"), SubElement(structure, "InitialUnknowns")
    guess = " ".join(str(n) for n, v in enumerate(variables, 1) if v.variability == "fixed")
    for index, variable in enumerate(variables, 1):
        entry = SubElement(
            listed,
            "ScalarVariable",
            name=variable.name,
            valueReference=str(REFERENCES[variable.name]),
            description=variable.description,
            causality=variable.causality,
            variability=variable.variability,
        )
        facts = {"unit": variable.unit, "start": variable.start}
        SubElement(entry, variable.type, {key: value for key, value in facts.items() if value})
        if variable.causality == "output":
            # No output follows an input within a communication point, so feedback makes no algebraic loop.
            SubElement(outputs, "Unknown", index=str(index), dependencies="")
            SubElement(initial, "Unknown", index=str(index), dependencies=guess)
