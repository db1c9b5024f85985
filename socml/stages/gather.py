"""Copy the ensemble's members to one folder.

Any estimator may be a member. Through this folder, calibration depends on those that are, and on no other.
"""

from pathlib import Path

from socml.errors import SocmlError
from socml.params import Params
from socml.workspace.files import write_bytes, write_json
from socml.workspace.paths import Workspace


def run(workspace: Workspace, params: Params) -> None:
    members = params.needs("ensemble") if "ensemble" in params.enabled() else ()
    for key in members:
        model = trained_folder(workspace, key) / "model.json"
        write_bytes(members_folder(workspace) / key / model.name, model.read_bytes())
    write_json(members_folder(workspace) / "members.json", list(members))


def members_folder(workspace: Workspace) -> Path:
    return workspace.root / ".socml" / "members"


def trained_folder(workspace: Workspace, key: str) -> Path:
    if key not in (trained := workspace.trained()):
        raise SocmlError(f"{workspace.root / 'models'}: holds no trained `{key}`. Run `dvc repro`.")
    return trained[key]
