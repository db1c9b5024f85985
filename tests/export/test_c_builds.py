"""The C under other people's tools: compilers, checkers, CMake and the emulator."""

import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from socml.estimators.footprint import CODE, footprint
from socml.export.c.renderings import RENDERINGS, RUNTIME, estimated_footprint
from socml.export.c.sources import with_prefix
from socml.export.c.toolchain import PROCESSORS, WARNINGS, Build, emulator
from socml.export.package import export_package

HERE = Path(__file__).parent
ARM = ("arm-none-eabi-gcc", "qemu-system-arm")
CORTEX_M4 = PROCESSORS["cortex-m4"].options


def call(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module", params=["vote", "hypotheses"])
def whole(request, fitted, package_of):
    """A vote of every other rendering, and a pack on hypotheses. Together they hold all of the runtime."""
    vote = {"members": ("narx", "fnn", "narx_lstm", "cdkf"), "reset_every_s": 50}
    package = (
        package_of(fitted("ensemble", **vote))
        if request.param == "vote"
        else package_of(fitted("ensemble"), series=6)
    )
    kinds = (
        [*vote["members"][:3], "cdkf_step"]
        if request.param == "vote"
        else ["cdkf_diagnostics", "cdkf_recovery", "residual_narx", "pack"]
    )
    assert all((package / f"soc_{name}.c").is_file() for name in (request.param, *kinds))
    return package


@pytest.mark.parametrize(
    "compiler", [("gcc",), ("clang",), ("arm-none-eabi-gcc", *CORTEX_M4)], ids=lambda c: c[0]
)
def test_it_compiles_clean(whole, needs, compiler, tmp_path):
    needs(compiler[0])
    sources = [*whole.glob("*.c"), *whole.glob("example/*.c"), *whole.glob("test/*.c")]
    strict = (*WARNINGS, "-Wshadow", "-Wvla", "-Wmissing-prototypes", "-Wfloat-equal", "-Wundef")
    call(*compiler, "-std=c99", "-Os", *strict, "-I", whole, "-c", *sources, cwd=tmp_path)


@pytest.mark.parametrize("compiler", ["g++", "clang++"])
def test_the_library_itself_compiles_as_cpp(whole, needs, compiler, tmp_path):
    needs(compiler)
    sources = [*whole.glob("*.c"), whole / "example" / "main.c"]
    call(compiler, "-x", "c++", "-std=c++11", *WARNINGS, "-I", whole, *sources, "-o", "example", cwd=tmp_path)
    assert "cell 3: SOC" in call("./example", cwd=tmp_path)


def test_each_generated_value_lands_in_the_field_of_its_name(whole, needs, tmp_path):
    """With the names as designators, C++20 refuses an unknown field, a missing one and a wrong order."""
    needs("g++")
    named, count = re.subn(r"/\* (\w+) \*/", r".\1 =", (whole / "soc_tables.c").read_text())
    (tmp_path / "named.cpp").write_text(named)
    call("g++", "-std=c++20", *WARNINGS, "-I", whole, "-c", "named.cpp", cwd=tmp_path)
    assert count > 50


def test_it_has_no_variables_and_needs_only_libm(whole, needs, tmp_path):
    needs("arm-none-eabi-gcc")
    call(
        "arm-none-eabi-gcc",
        *CORTEX_M4,
        "-O2",
        "-r",
        "-nostdlib",
        *whole.glob("*.c"),
        "-o",
        "all.o",
        cwd=tmp_path,
    )
    symbols = [line.split()[-2:] for line in call("arm-none-eabi-nm", "all.o", cwd=tmp_path).splitlines()]
    assert {kind for kind, _ in symbols} <= set("TtRrU")
    assert all(name.startswith("soc_") for kind, name in symbols if kind in "TR")
    # A compiler may call memset and memcpy for any loop. A double would show here as __aeabi_d*.
    assert {name for kind, name in symbols if kind == "U"} <= {
        "expf",
        "logf",
        "sqrtf",
        "floorf",
        "fmaf",
        "memset",
        "memcpy",
    }


def test_it_passes_cppcheck(whole, needs):
    needs("cppcheck")
    checks = ("--enable=warning,style,performance,portability", "--error-exitcode=1", "--std=c99", "--quiet")
    call("cppcheck", *checks, "-I", ".", "-i", "test/soc_vectors.c", ".", cwd=whole)


def test_abuse_trips_no_sanitizer(whole, tmp_path):
    sanitizers = (
        "-fsanitize=address,undefined,float-cast-overflow,float-divide-by-zero",
        "-fno-sanitize-recover=all",
    )
    call(
        "gcc",
        *sanitizers,
        "-I",
        whole,
        *whole.glob("*.c"),
        HERE / "abuse.c",
        "-lm",
        "-o",
        "abuse",
        cwd=tmp_path,
    )
    call("./abuse", cwd=tmp_path)


@pytest.mark.parametrize("prefix", [*RENDERINGS, "cell", "model", "soc_2", "SOC"])
def test_a_prefix_may_be_a_name_that_the_sources_use(prefix, whole, tmp_path):
    for path in whole.glob("*.[ch]"):
        (tmp_path / with_prefix(path.name, prefix)).write_text(with_prefix(path.read_text(), prefix))
    call("gcc", "-fsyntax-only", *WARNINGS, with_prefix("soc_tables.c", prefix), cwd=tmp_path)


def test_fast_math_is_refused(whole, tmp_path):
    with pytest.raises(AssertionError, match="without -ffast-math"):
        call("gcc", "-ffast-math", "-c", whole / "soc.c", cwd=tmp_path)


def test_the_self_test_fails_if_only_the_library_was_built_to_reorder_sums(whole, needs, tmp_path):
    needs("clang")
    reordering = ("-O2", "-funsafe-math-optimizations", "-U__ASSOCIATIVE_MATH__")
    call("clang", *reordering, "-c", *whole.glob("*.c"), cwd=tmp_path)
    call("clang", "-I", whole, *whole.glob("test/*.c"), *tmp_path.glob("*.o"), "-lm", cwd=tmp_path)
    with pytest.raises(AssertionError, match=r"(?s)self-test FAILED.*reordered a sum"):
        call("./a.out", cwd=tmp_path)


def test_it_needs_no_8_bit_type_and_no_32_bit_int(whole, needs, tmp_path):
    """As on TI's C2000. clang has no such target, so its two traits are tried apart."""
    needs("clang")
    sources = [*whole.glob("*.c"), *whole.glob("test/soc_*.c")]
    (tmp_path / "wide.h").write_text(
        "#include <math.h>\n#include <stdint.h>\n#include <stdio.h>\n"
        "#define uint_least8_t uint16_t\n#pragma GCC poison uint8_t int8_t\n"
    )
    wide = ("-include", "wide.h", "-I", whole)
    call("gcc", *WARNINGS, *wide, *sources, whole / "test/main.c", "-lm", cwd=tmp_path)
    assert "self-test passed" in call("./a.out", cwd=tmp_path)

    (tmp_path / "math.h").write_text(
        '#define NAN __builtin_nanf("")\n#define INFINITY __builtin_inff()\n'
        "#define isfinite __builtin_isfinite\n#define isnan __builtin_isnan\n"
        "float expf(float), logf(float), sqrtf(float), floorf(float), fabsf(float);\n"
    )
    narrow = ("--target=msp430", "-ffreestanding", "-nostdlibinc", "-fsyntax-only", "-I.", "-I", whole)
    call("clang", *narrow, "-std=c99", *WARNINGS, *sources, cwd=tmp_path)


def test_two_prefixes_link_into_one_cpp_firmware_by_cmake(fitted, package_of, needs, tmp_path):
    needs("cmake", "g++")
    lfp, nmc = package_of(fitted("narx"), "lfp"), package_of(fitted("narx_lstm"), "Nmc_")
    (tmp_path / "CMakeLists.txt").write_text(
        f'cmake_minimum_required(VERSION 3.13)\nproject(bms C CXX)\nadd_subdirectory("{lfp}" lfp)\n'
        f'add_subdirectory("{nmc}" nmc)\nadd_executable(bms bms.cpp)\n'
        "target_link_libraries(bms lfp::lfp Nmc::Nmc lfp_self_test Nmc_self_test)\n"
    )
    (tmp_path / "bms.cpp").write_text(
        '#include "lfp_self_test.h"\n#include "Nmc_self_test.h"\n'
        "int main() { lfp_state a; Nmc_state b; lfp_init(&a); Nmc_init(&b);\n"
        "  return lfp_self_test().failures || Nmc_self_test().failures\n"
        "    || LFP_RECORD_BYTES == NMC_RECORD_BYTES\n"
        "    || !(lfp_step(&a, 0, 3.7f, 25).soc_sigma > 0) || !(Nmc_step(&b, 0, 3.7f, 25).soc > 0); }\n"
    )
    call("sh", "-c", "cmake -B build && cmake --build build && build/bms", cwd=tmp_path)


def test_the_commands_in_the_readme_pass_here_and_in_the_emulator(fitted, package_of, needs, tmp_path):
    needs("cmake", *ARM)
    package = shutil.copytree(package_of(fitted("narx")), tmp_path / "a package")
    commands = re.search(r"```sh\n(.*?)```", (package / "README.md").read_text(), re.S)[1].splitlines()
    assert len(commands) == 3
    for command in commands:
        assert "soc-narx version 3: self-test passed" in call("sh", "-c", command, cwd=package)

    tables = package / "soc_tables.c"
    tables.write_text(re.sub(r"(narx_output\[\] = \{\s+/\*.*\*/\s+)\S+,", r"\g<1>9.0f,", tables.read_text()))
    for command in commands:
        with pytest.raises(AssertionError, match="self-test FAILED"):
            call("sh", "-c", command, cwd=package)


def test_the_estimate_of_flash_counts_every_file_of_the_runtime():
    files = {path.stem.removeprefix("soc_") for path in RUNTIME.glob("*.c")}
    assert set(CODE) == files - {"soc", "record", "sampler"}


def test_the_ensemble_meets_its_budget_on_a_cortex_m4(fitted, origin_of, package_of, needs, tmp_path):
    needs(*ARM)
    model = fitted("ensemble")
    package = export_package(origin_of(model), "c", tmp_path, verify="cortex-m4")
    found, estimate = package.footprint, estimated_footprint(model.estimator)
    assert len(package.parity_soc) == 2 and max(package.parity_soc.values()) < 1e-4
    assert estimate["flash_bytes"] == pytest.approx(found["flash_bytes"], rel=0.1)
    assert found["flash_bytes"] <= 48_000
    assert found["state_bytes"] == estimate["state_bytes"] <= 512
    assert footprint(model.estimator).instructions == pytest.approx(found["instructions_per_step"], rel=0.1)
    assert 5000 < found["instructions_per_limits"] <= 50_000 - found["instructions_per_step"]
    assert 400 < found["stack_bytes"] <= 1280
    assert 3000 < found["instructions_per_step"] <= 25_000
    assert found["instructions_per_step"] < found["instructions_worst_step"] <= 31_000
    assert (tmp_path / "manifest.json").read_bytes() == (package_of(model) / "manifest.json").read_bytes()


def test_a_cortex_m3_does_the_same_sums_in_software(fitted, origin_of, package_of, needs, tmp_path):
    needs(*ARM)
    model = fitted("ensemble")
    package = export_package(origin_of(model), "c", tmp_path, verify="cortex-m3")
    assert package.parity_soc["an emulated Cortex-M3"] < 1e-4
    assert package.footprint["state_bytes"] == estimated_footprint(model.estimator)["state_bytes"]
    # With a floating-point unit it takes under 14,000.
    assert 50_000 < package.footprint["instructions_per_step"] < 400_000
    assert (tmp_path / "manifest.json").read_bytes() == (package_of(model) / "manifest.json").read_bytes()


def test_a_users_names_stay_text(fitted, origin_of, tmp_path):
    name = 'soc_x */ "); ??/ \\ %s\n#error {{ 7*7 }} <b>|é'
    origin = origin_of(fitted("narx"))
    model = replace(origin.model, cell=replace(origin.model.cell, type=name, simulated=False))
    export_package(replace(origin, model=model, name=name), "c", tmp_path, prefix="bms")
    call("gcc", "-std=c99", *WARNINGS, "-I.", *tmp_path.glob("*.c"), "example/main.c", "-lm", cwd=tmp_path)
    assert call("./a.out", cwd=tmp_path).startswith(f"{name} version 3 for {name}\n")
    assert "<b>" not in (tmp_path / "README.md").read_text()


@pytest.mark.parametrize("processor", PROCESSORS)
def test_the_emulator_counts_a_step_of_known_length_and_depth(processor, whole, needs, tmp_path):
    needs(*ARM)
    for header in ("soc.h", "soc_model.h"):
        shutil.copy(whole / header, tmp_path)
    (tmp_path / "known.c").write_text(
        '#include "soc.h"\nvoid soc_init(soc_state *s) {}\n'
        "void soc_init_from(soc_state *s, float a, float b) {}\n"
        "soc_output soc_step(soc_state *s, float turns, float v, float t) {\n"
        "  volatile char deep[600]; int n = turns; deep[0] = 0;\n"
        '  __asm__ volatile("1: nop\\n subs %0, #1\\n bne 1b" : "+r"(n) : : "cc");\n'
        "  return (soc_output){0}; }\n"
    )
    build = Build(emulator(processor), tmp_path, "soc", tmp_path / "build", options=())
    answers = build.replay([np.array([[1000.0, 0, 0], [30_000.0, 0, 0]])], [(0.0, 0.0)])
    assert answers.runs[0]["instructions"] == pytest.approx(
        [3000, 90_000], abs=25 if processor == "cortex-m4" else 45
    )
    assert 600 <= answers.stack_bytes <= 640
