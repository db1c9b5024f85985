"""Filling in a package's templates, with filters that write numbers and keep a user's text as text."""

import re
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from socml.errors import SocmlError

LONGEST_TEXT = 500
"""In bytes; C99 promises only 4,095 in one literal."""


def c_float(value: float) -> str:
    """The shortest literal that reads back as the same float32."""
    if not abs(value) <= float(np.finfo(np.float32).max):
        raise SocmlError(
            f"The model holds the number {value}, which float32 cannot. Export it with --target numpy, "
            "or train another with other settings."
        )
    single = np.float32(value)
    # Compilers warn of subnormal numbers, and many processors read them as zero anyway.
    if abs(single) < np.finfo(np.float32).tiny:
        return "0.0f"
    if 1e-4 <= abs(single) < 1e7:
        return np.format_float_positional(single, trim="0") + "f"
    return np.format_float_scientific(single, trim="0") + "f"


def c_string(text: str) -> str:
    """Anything that could end the literal, form a trigraph or look like a comment is written in octal."""
    encoded = text.encode(errors="replace")[:LONGEST_TEXT].decode(errors="ignore").encode()
    plain = bytes(byte for byte in range(32, 127) if byte not in b'"\\?*/')
    return '"' + "".join(chr(byte) if byte in plain else f"\\{byte:03o}" for byte in encoded) + '"'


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
