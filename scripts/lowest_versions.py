"""Print a pip constraint for the lowest version that pyproject.toml allows of each dependency."""

import re
import tomllib
from pathlib import Path


def lowest_versions() -> dict[str, str]:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    extras = (requirement for extra in project["optional-dependencies"].values() for requirement in extra)
    floors = (
        re.match(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", line) for line in (*project["dependencies"], *extras)
    )
    return {floor[1]: floor[2] for floor in floors if floor}


if __name__ == "__main__":
    for name, version in lowest_versions().items():
        print(f"{name}=={version}")
