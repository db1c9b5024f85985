"""What `mlflow.pyfunc` imports from a version's code/ folder. It must import nothing of socml's at first.

An installed socml is used if there is one. Else the copy beside this file is, which made the version.
"""

import atexit
import shutil
import sys
import tempfile
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any


def _load_pyfunc(path: str) -> Any:
    # A mere folder named socml has a spec too, but no origin.
    if getattr(find_spec("socml"), "origin", None) is None:
        # Numba reads a kernel's source file and caches beside it, so the archive cannot be imported as it is.
        folder = tempfile.mkdtemp(prefix="socml-code-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        shutil.unpack_archive(Path(path, "code", "socml.zip"), folder)
        sys.path.insert(0, folder)
    return import_module("socml.registry.pyfunc")._load_pyfunc(path)
