"""Filling in a package's templates, with filters that keep a user's text as text."""

import re
from pathlib import Path
from typing import Any

import jinja2

from socml.export.c.literals import c_float, c_string

TEMPLATES = Path(__file__).parent / "templates"


def markdown(text: object) -> str:
    return re.sub(r"([\\`*_\[\]<>|#&!~])", r"\\\1", " ".join(str(text).split()))


def fill(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        keep_trailing_newline=True,
    )
    environment.filters |= {"c_float": c_float, "c_string": c_string, "markdown": markdown}
    return environment.from_string(template).render(values)
