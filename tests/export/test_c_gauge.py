"""The gauge's C beyond what every export proves of it: other arguments, setting the SOC, and balancing."""

import ctypes
import subprocess

import numpy as np
import pytest

from socml.estimators.pack import Pack


class Four(ctypes.Structure):
    _fields_ = [(name, ctypes.c_float) for name in "abcd"]


def read(library, name, *arguments):
    getattr(library.library, name).restype = Four
    found = library.call(name, *arguments)
    return found.a, found.b, found.c, found.d


@pytest.fixture(params=["cdkf", "ensemble"])
def halfway(request, fitted, library_of, fit_data):
    model, samples = fitted(request.param), fit_data.select("validation")[0].samples
    library = library_of(model)
    library.run(samples[:2000], in_c := library.start())
    return model.estimator, model.estimator.run(samples[:2000]).state, library, in_c, samples[2000:2600]


def test_any_question_gets_pythons_answer(halfway):
    estimator, state, library, in_c, _ = halfway
    for asked in ((1.0, 0.0, 3.3, 4.0), (60.0, 3.0, 2.5, 4.3), (7.5, 1.0, 4.1, 3.0)):
        expected = estimator.power_limits(state, *asked)
        assert read(library, "soc_power_limits", in_c, *asked) == pytest.approx(expected, rel=2e-3, abs=1e-4)
    for load in ((-3.0, 0.0), (4.0, 0.0), (0.0, -30.0), (0.0, 10.0)):
        expected = estimator.remaining(state, *(value or None for value in load))
        assert read(library, "soc_remaining", in_c, *load) == pytest.approx(expected, rel=5e-3)


def test_a_bad_argument_allows_nothing_and_changes_nothing(halfway):
    *_, library, in_c, _ = halfway
    for asked in (
        (61.0, 2.0, 0.0, 0.0),
        (np.nan, 2.0, 0.0, 0.0),
        (10.0, -1.0, 0.0, 0.0),
        (10.0, 2.0, 0.0, 57.6),
    ):
        assert read(library, "soc_power_limits", in_c, *asked) == (0.0,) * 4
    for load in ((-1.0, -1.0), (np.nan, 0.0), (0.0, np.inf)):
        assert read(library, "soc_remaining", in_c, *load) == (0.0,) * 4
    assert read(library, "soc_power_limits", library.start(), 10.0, 2.0, 0.0, 0.0) == (0.0,) * 4
    before = in_c.tobytes()
    library.call("soc_set_soc", in_c, np.nan, 0.1)
    assert in_c.tobytes() == before


def test_the_soc_is_set_as_in_python(halfway):
    estimator, state, library, in_c, later = halfway
    soc, health = float(state[1]) + 0.04, library.health(in_c)
    library.call("soc_set_soc", in_c, soc, 0.002)
    assert library.health(in_c) == pytest.approx(health, rel=1e-5)
    trace = estimator.run(later, estimator.set_soc(state, soc, 0.002))
    assert trace.soc[0] == pytest.approx(soc, abs=0.005)
    assert library.run(later, in_c)["soc"] == pytest.approx(trace.soc, abs=2e-4)


def test_a_pack_gives_pythons_advice_after_a_restart(fitted, package_of, library_of, fit_data, tmp_path):
    model, samples = fitted("cdkf"), fit_data.select("validation")[0].samples[:1500]
    package, pack = package_of(model, series=4), Pack(model.estimator, 4)
    library = type(library_of(model))(package, tmp_path, len(pack.start()))
    voltages_v = (samples[:, 1:2] + [-0.06, -0.058, 0.0, -0.061]).astype(np.float32)
    temperatures_c = np.repeat(samples[:, 2:], 4, axis=1).astype(np.float32)
    in_c, woken, record = library.start(), library.start(), np.zeros(4096, np.uint8)
    library.call("soc_pack_init", in_c)
    library.library.soc_pack_step.restype = type(
        "Output", (ctypes.Structure,), {"_fields_": [("all", ctypes.c_float * 6)]}
    )
    for row in zip(samples[:, 0].tolist(), voltages_v, temperatures_c, strict=True):
        library.call("soc_pack_step", in_c, *row, 0)
    library.call("soc_pack_save", in_c, record)
    assert library.call("soc_pack_restore", woken, record, len(record)) == 0
    assert woken.tobytes() == in_c.tobytes()

    state, bleed_ah = pack.run(samples[:, 0], voltages_v, temperatures_c).state, np.zeros(4, np.float32)
    library.call("soc_pack_balance", woken, bleed_ah)
    assert bleed_ah == pytest.approx(pack.balance(state), rel=0.01) and np.flatnonzero(bleed_ah).tolist() == [
        2
    ]
    expected = pack.remaining(state, power_w=40.0)
    assert read(library, "soc_pack_remaining", woken, 0.0, 40.0) == pytest.approx(expected, rel=0.01)


def test_firmware_that_only_steps_links_none_of_the_reading(fitted, package_of, needs, tmp_path):
    needs("ar", "nm")
    package = package_of(fitted("cdkf"), series=4)
    (tmp_path / "main.c").write_text(
        '#include "soc_pack.h"\nstatic soc_pack p;\nstatic float v[4];\n'
        "int main(void) { return (int)soc_pack_step(&p, 0.0f, v, v, 0).flags; }\n"
    )
    script = f"gcc -c '{package}'/*.c && ar rc soc.a *.o && gcc -I '{package}' main.c soc.a -lm && nm a.out"
    names = subprocess.run(
        ["sh", "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout
    assert "soc_gauge_track" in names
    assert not [
        word for word in ("limit", "look_ahead", "gauge_hold", "balance", "soc_set_soc") if word in names
    ]
