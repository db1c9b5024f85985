"""The questions that a release and every later commit must answer alike, put through the public surface.

scripts/pin_release.py stores a release's answers, and the tests ask again. A release's answers cannot be
made again by later code, so add a question under a new name and leave the existing ones as they are.
"""

import dataclasses
import importlib
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import socml

COLUMNS = ["time_s", "current_a", "voltage_v", "temperature_c"]
SLEEP_AT_S, WAKE_FOR_S = 900, 300
"""The C program's run. It crosses the ensemble's reset, at 1000 s, after the restore."""


def read_log(path):
    return pd.read_csv(path, header=0, names=COLUMNS)


def thinned(values):
    """The first seconds, in which a filter moves most, and then a sample of the rest."""
    values = np.asarray(values)
    return [*values[:5].tolist(), *values[5 :: max(len(values) // 30, 1)].tolist(), float(values[-1])]


def answers(folder, log, workspace=None):
    """What the model in `folder` is, and its numbers for parts of `log`. `workspace` supplies plugins."""
    model = socml.load_model(folder, workspace)
    estimator, table = model.estimator, read_log(log)
    samples = table[COLUMNS[1:]].to_numpy()
    spoilt, warming, cold = samples[1000:1600].copy(), samples[:1200].copy(), samples[2000:2600].copy()
    spoilt[0, 1] = spoilt[100:110, 0] = spoilt[200, 2] = spoilt[300:340] = np.nan
    spoilt[400, 1] = 99.0
    warming[:, 2], cold[:, 2] = np.linspace(27.0, 43.0, len(warming)), 5.0
    cases = {
        "known_start": (samples, estimator.start(1.0, sigma=0.005)),
        "wrong_start": (samples[:1200], estimator.start(0.6)),
        "blind_start": (samples[2500:3700], None),
        "bad_samples": (spoilt, estimator.start()),
        "between_temperatures": (warming, estimator.start(0.9, sigma=0.1)),
        "below_temperatures": (cold, estimator.start()),
    }
    numbers = {}
    for name, (rows, state) in cases.items():
        trace = estimator.run(rows, state)
        numbers |= _outputs(name, trace) | {f"{name}.state": trace.state.tolist()}

    output, state = estimator.step(estimator.run(samples[:300]).state, samples[300])
    numbers["step"] = [output.soc, output.soc_sigma]
    numbers |= _outputs("forecast", socml.forecast(model, state, [-5.0] * 120))
    numbers |= _outputs("estimate_file", socml.estimate(model, log))
    frame = socml.estimate(model, table[:600], initial_soc=0.8, initial_sigma=0.1, temperature_c=35.0)
    numbers |= _outputs("estimate_frame", frame)

    cell = ("type", "simulated", "capacity_ah", "voltage_min_v", "voltage_max_v", "coulombic_efficiency")
    identity = {"key": model.key, "sha256": model.sha256, "temperatures_c": list(model.temperatures_c)}
    return {"identity": identity | {name: getattr(model.cell, name) for name in cell}, "numbers": numbers}


def _outputs(name, result):
    return {f"{name}.soc": thinned(result.soc), f"{name}.soc_sigma": thinned(result.soc_sigma)}


def build_firmware(source, package):
    """Compile the program against an exported package, as a project without CMake does."""
    program = package.with_name(f"{package.name}-firmware")
    sources = [source, *sorted(package.glob("*.c"))]
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", f"-I{package}"]
    subprocess.run(["cc", *flags, *sources, "-lm", "-o", program], check=True)
    return program


def run_firmware(program, action, record, log):
    """A row of SOC, sigma and flags a second: up to the sleep for `save`, and after it for `restore`."""
    seconds = slice(SLEEP_AT_S) if action == "save" else slice(SLEEP_AT_S, SLEEP_AT_S + WAKE_FOR_S)
    rows = read_log(log)[COLUMNS[1:]][seconds].to_csv(sep=" ", header=False, index=False)
    printed = subprocess.check_output([program, action, record], input=rows, text=True)
    return np.loadtxt(printed.splitlines())


def describe(name):
    """For `module:attribute`, its arguments with their defaults if it is callable, and a number's value."""
    module, _, path = name.partition(":")
    found = importlib.import_module(module)
    for attribute in filter(None, path.split(".")):
        found = getattr(found, attribute)
    if isinstance(found, int | float):
        return {"value": found}
    if not (inspect.isfunction(found) or dataclasses.is_dataclass(found) or hasattr(found, "_fields")):
        return {}
    return {"arguments": {p.name: _argument(p) for p in inspect.signature(found).parameters.values()}}


def _argument(parameter):
    facts = {"kind": parameter.kind.name, "required": parameter.default is parameter.empty}
    if parameter.default is None or isinstance(parameter.default, str | int | float):
        facts["default"] = parameter.default
    return facts


def flags():
    """The options that each command's help lists. `socml` itself is under the empty name."""

    def section(command, title):
        text = subprocess.check_output([sys.executable, "-m", "socml", *command.split(), "--help"], text=True)
        return text.partition(f"\n{title}:\n")[2].partition("\n\n")[0]

    def options(command):
        names = re.findall(r"^  ((?:--?[\w-]+(?:, )?)+)", section(command, "Options"), re.MULTILINE)
        return sorted(", ".join(names).split(", "))

    commands = re.findall(r"^  (\w[\w-]*)", section("", "Commands"), re.MULTILINE)
    return {command: options(command) for command in ("", *commands)}


def keys(value, path=""):
    """The path of every key in a JSON value, with a list's items taken together."""
    if isinstance(value, list):
        return {key for item in value for key in keys(item, f"{path}[]")}
    if isinstance(value, dict):
        return {key for k, item in value.items() for key in (f"{path}/{k}", *keys(item, f"{path}/{k}"))}
    return set()


def printed_keys(workspace, log, scratch):
    """The keys of what each command prints with --json, and the columns that `estimate` writes."""

    def command(*words):
        return subprocess.check_output([sys.executable, "-m", "socml", *words], cwd=workspace, text=True)

    model = "models:/soc-ensemble/1"
    commands = {
        "inspect": [log],
        "models": ["ensemble"],
        "monitor": [model, log, "--plot", scratch / "trend.png"],
    }
    found = {name: keys(json.loads(command(name, *words, "--json"))) for name, words in commands.items()}
    command("estimate", model, log, "-o", scratch)
    found["estimate"] = set(pd.read_csv(scratch / f"{log.name}.soc.csv"))
    return {name: sorted(paths) for name, paths in found.items()}


def written_keys(workspace):
    """The keys and columns of the public files that `dvc repro` writes."""
    files = ("reports/metrics.json", "exports/ensemble/export.json")
    found = {name: keys(json.loads((workspace / name).read_bytes())) for name in files}
    found["reports/runs.csv"] = set(pd.read_csv(workspace / "reports/runs.csv"))
    return {name: sorted(paths) for name, paths in found.items()}


def retraining_keys(workspace):
    return sorted(keys(json.loads((workspace / "registry/retrain/latest.json").read_bytes())))


def graph_interface(path):
    """The names of an ONNX graph's inputs and outputs, in their order, and its metadata."""
    import onnx

    model = onnx.load(path)
    return {
        "inputs": [value.name for value in model.graph.input],
        "outputs": [value.name for value in model.graph.output],
        "metadata": {entry.key: entry.value for entry in model.metadata_props},
    }


if __name__ == "__main__":
    print(json.dumps(answers(*map(Path, sys.argv[1:]))))
