"""The files of a C package, with every public name under the user's prefix."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from socml.errors import SocmlError
from socml.estimators.store import Model
from socml.export.c.renderings import buffer_sizes, runtime_files
from socml.export.c.tables import tables_source
from socml.export.templating import fill
from socml.export.vectors import STARTS, Replay

HERE = Path(__file__).parent
DEFAULT_PREFIX = "soc"
SELF_TEST_S = 600
"""Each of the self-test's three runs takes 20 bytes of flash a second."""

TAKEN = re.compile(
    "std(arg|bool|def|int|io|lib)|assert|complex|ctype|errno|fenv|float|inttypes|limits|locale|math|setjmp"
    "|signal|string|time|wchar|alloca|endian|features|newlib|reent|all|clean|help|install|m|test"
)
"""A prefix names a header and a CMake target, so it must not hide one that the toolchain has."""


def check_prefix(prefix: str) -> str:
    name = prefix.removesuffix("_")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*", name) or len(name) > 24:
        raise SocmlError(
            f"The prefix {prefix!r} cannot start a C name. Give a letter, then up to 23 letters, digits "
            "or single underscores, as in --prefix lfp."
        )
    if TAKEN.fullmatch(name.lower()):
        raise SocmlError(f"The prefix {prefix!r} is a name that the C toolchain uses. Try {name}_soc.")
    return name


def with_prefix(text: str, prefix: str) -> str:
    """Rename socml's own text. The fields `soc` and `soc_sigma` are the same under every prefix."""
    text = re.sub(r"\bsoc(?=_(?!sigma\b)|\.[hc]\b)", prefix, text)
    return re.sub(r"\bSOC(?=_)", prefix.upper(), text)


def c_files(replays: Sequence[Replay], prefix: str, model: Model, **facts: Any) -> dict[str, str]:
    """Each file's text by its path. Users' names are filled in after the renaming, which so spares them."""
    estimator = model.estimator
    texts = {name: (HERE / "runtime" / name).read_text("utf-8") for name in runtime_files(estimator)}
    texts["soc_tables.c"] = tables_source(estimator)
    sources = sorted(with_prefix(name, prefix) for name in texts if name.endswith(".c"))
    for path in sorted((HERE / "package").rglob("[!.]*.*")):
        texts[path.relative_to(HERE / "package").as_posix()] = path.read_text("utf-8")
    facts |= {
        "model": model,
        "prefix": prefix,
        "sources": sources,
        "sizes": buffer_sizes(estimator),
        "vectors": [replay.cut(SELF_TEST_S) for replay in replays[: len(STARTS)]],
    }
    files = {}
    for name, text in texts.items():
        text = with_prefix(text, prefix)
        files[with_prefix(name, prefix).removesuffix(".j2")] = fill(text, **facts) if ".j2" in name else text
    return files
