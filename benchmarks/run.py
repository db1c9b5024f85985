"""Run each benchmark's `measure()` in a fresh process on one core, and merge the figures: `make bench`."""

import importlib
import multiprocessing
import os
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from socml.cli import THREAD_COUNTS
from socml.workspace.files import read_json, write_json

HERE = Path(__file__).parent
OUTPUT = HERE.parent / "reports" / "bench.json"


def measure_on_one_core(name: str) -> dict[str, float]:
    """A benchmark of parallel work says `ALL_CORES = True`."""
    module = importlib.import_module(name)
    if hasattr(os, "sched_setaffinity") and not getattr(module, "ALL_CORES", False):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    return {key: float(value) for key, value in module.measure().items()}


def main(chosen: list[str]) -> int:
    known = [path.stem for path in sorted(HERE.glob("*.py")) if "\ndef measure(" in path.read_text("utf-8")]
    if unknown := set(chosen) - set(known):
        sys.exit(f"There is no benchmark {min(unknown)!r}. Choose from: {', '.join(known)}.")
    os.environ.update(dict.fromkeys(THREAD_COUNTS, "1"))
    figures, failed = read_json(OUTPUT) if chosen and OUTPUT.exists() else {}, []
    for name in chosen or known:
        print(name, flush=True)
        try:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                measured = process.submit(measure_on_one_core, name).result()
        except Exception:
            traceback.print_exc()
            failed.append(name)
            continue
        for key, value in measured.items():
            print(f"  {key:<44}{value:>14,.4g}" if abs(value) < 1e4 else f"  {key:<44}{value:>14,.0f}")
        figures |= measured
        write_json(OUTPUT, figures)
    print(f"Failed: {', '.join(failed)}" if failed else f"Written to {OUTPUT}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
