"""Write params.yaml and docs/params.md from the classes in socml/params: `make params`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from socml.operations.creation import CELL_FILE, DEMO
from socml.params import Params
from socml.params.ensemble import CustomSettings
from socml.params.lineup import LINEUP
from socml.params.loading import read_yaml
from socml.params.presets import flow, params_text, preset_files
from socml.params.section import description
from socml.workspace.files import write_text

ROOT = Path(__file__).parents[1]
BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}
HEADER = ["| Setting | Default | Range | Meaning |", "|---|---|---|---|"]
INTRODUCTION = """\
# Settings

<!-- `make params` writes this page from the classes in socml/params. -->

Every setting of the pipeline is in a workspace's `params.yaml`, which is YAML 1.2. Edit it and run `dvc
repro`: only the stages that depend on the change run again. The first stage validates the whole file, so a
mistyped key, a value out of range or an estimator whose source is switched off is refused before any work
starts.

A setting that is left out takes its default. DVC needs each top-level key, so write `narx: {}` for a
section that is all defaults. A setting described as tuned is the first trial of a study; with `trials: 0`
it is used as given. To try a value without editing the file, run `dvc exp run -S narx.trials=8`.
"""
PRESETS = """\
## Presets

A preset is an overlay on the defaults, in `pipelines/presets`. `socml init --preset NAME` starts from one,
and `socml preset NAME` moves a workspace to another. Both also take the path of a YAML file of your own.

| Preset | Purpose | Sets |
|---|---|---|"""


def generated() -> dict[str, str]:
    """The checkout is a workspace for the demo cell."""
    demo = Params.model_validate({"cell": read_yaml(DEMO / CELL_FILE)})
    return {"params.yaml": params_text(demo), "docs/params.md": "\n".join(reference()) + "\n"}


def reference() -> Iterator[str]:
    yield from (INTRODUCTION, PRESETS)
    for name, path in preset_files().items():
        purpose = path.read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")
        changes = ", ".join(f"`{key}: {flow(value)}`" for key, value in read_yaml(path).items())
        yield f"| `{name}` | {purpose} | {changes or 'Nothing'} |"
    fields = Params.model_fields
    sections = [
        name for name, field in fields.items() if isinstance(field.default, BaseModel) or name == "custom"
    ]
    yield from ("", "## Top level", "", *HEADER)
    yield from (row(Params, name, field.default) for name, field in fields.items() if name not in sections)
    for name in sections:
        stage = f" Stage: `{LINEUP[name].stage}`." if name in LINEUP else ""
        yield from ("", f"## {name}", "", description(Params, name) + stage, "", *HEADER)
        if name == "custom":
            yield from rows(CustomSettings(module="required"), "<key>.")
        else:
            yield from rows(fields[name].default, "")


def rows(section: BaseModel, prefix: str) -> Iterator[str]:
    for name in type(section).model_fields:
        value = getattr(section, name)
        if isinstance(value, BaseModel):
            yield f"| `{prefix}{name}` | | | {description(type(section), name)} |"
            yield from rows(value, f"{prefix}{name}.")
        else:
            yield row(type(section), name, value, prefix)


def row(section: type[BaseModel], name: str, value: Any, prefix: str = "") -> str:
    field = section.model_fields[name]
    bounds = [
        f"{sign} {getattr(m, key):g}"
        for m in field.metadata
        for key, sign in BOUNDS.items()
        if hasattr(m, key)
    ]
    default = "required" if field.is_required() else f"`{flow(value)}`"
    meaning = description(section, name).replace("|", "\\|").replace("<", "&lt;")
    return f"| `{prefix}{name}` | {default} | {', '.join(bounds)} | {meaning} |"


if __name__ == "__main__":
    for name, text in generated().items():
        write_text(ROOT / name, text)
