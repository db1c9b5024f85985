"""MAT files with more than one struct."""

from itertools import pairwise

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matio import save_to_mat
from scipy.io import savemat

from socml.data.cleaning.recording import read_recording
from socml.data.dataset.draft import draft_manifest
from socml.errors import SocmlError
from socml.params.data import DataSettings

TIME_S = 10.0 * np.arange(24)
CURRENT_A = np.repeat([-2.0, 0, 1], 8)


def vectors(rows=slice(None), since_s=0.0):
    time_s = TIME_S[rows] - since_s
    return {"time_s": time_s, "current_a": CURRENT_A[rows], "voltage_v": 3.7 + 0.05 * CURRENT_A[rows]}


def struct_array(elements):
    return np.array([tuple(each.values()) for each in elements], [(key, object) for key in elements[0]])


def read(folder, content, part=""):
    savemat(folder / "a.mat", content, do_compression=True)
    return read_recording(folder / "a.mat", DataSettings().for_file(part))


def is_whole(recording):
    return (recording.time_s.tolist(), recording.current_a.tolist()) == (TIME_S.tolist(), CURRENT_A.tolist())


@settings(derandomize=True, deadline=None, database=None, max_examples=25)
@given(st.sets(st.integers(1, 23)), st.integers(0, 8), st.sampled_from(["array", "cells", "fields"]))
def test_parts_that_follow_on_are_joined_at_any_depth(tmp_path_factory, cuts, depth, holder):
    cuts = {2 * (cut // 2) for cut in cuts} - {0} if holder == "fields" else cuts
    edges = [0, *sorted(cuts), 24]
    parts = [vectors(slice(a, b)) for a, b in pairwise(edges)]
    content = {
        "array": {"step": struct_array(parts)},
        "cells": {"step": np.array(["note", *parts], object)},
        "fields": {f"script{n}": part for n, part in enumerate(reversed(parts))},
    }[holder]
    for _ in range(depth):
        content = {"inner": content, "note": "text", "matrix": np.eye(3)}
    assert is_whole(read(tmp_path_factory.mktemp("mat"), content))


def cycles():
    """Each has a time from 0, beside its date and its kind; a positive current discharges."""
    kinds = ("discharge", "rest", "charge")
    for n, kind in enumerate(kinds):
        data = vectors(slice(8 * n, 8 * n + 8), 80 * n)
        date = np.array([2024, 5, 17, 9, n, 20.0 * n])
        yield {"type": kind, "time": date, "data": data | {"current_a": -data["current_a"]}}
    yield {"type": "impedance", "time": date, "data": {"Sense_current": np.ones(5) * 1j, "Re": 0.05}}


def test_cycles_are_placed_by_their_dates_and_signed_by_their_kind(tmp_path):
    content = {"B1": {"cycle": struct_array(list(cycles()))}}
    recording = read(tmp_path, content)
    assert is_whole(recording)
    assert recording.step.tolist() == [1] * 8 + [2] * 8 + [3] * 8
    assert read(tmp_path, content, "cycle(2:3)").current_a.tolist() == CURRENT_A[8:].tolist()
    assert read(tmp_path, content, "B1.cycle(1)").current_a.tolist() == CURRENT_A[:8].tolist()


def test_a_struct_array_of_version_7_3(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:

        def stored(value):
            name = f"#refs#/{len(file.require_group('#refs#'))}"
            if isinstance(value, dict):
                file.create_group(name).update(value)
            elif isinstance(value, str):
                file[name] = np.array([*map(ord, value)], np.uint16)
                file[name].attrs["MATLAB_class"] = np.bytes_("char")
            else:
                file[name] = value
            return file[name].ref

        for key in ("type", "time", "data"):
            references = [[stored(cycle[key])] for cycle in cycles()]
            file.create_dataset(f"cycle/{key}", data=references, dtype=h5py.ref_dtype)
        file.create_dataset("circle", data=[file.ref], dtype=h5py.ref_dtype)
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert is_whole(read_recording(tmp_path / "a.mat", DataSettings()))


def test_tests_that_do_not_follow_on_are_listed_and_can_be_chosen(tmp_path):
    content = {"Data": {f"script{n + 1}": vectors(slice(8 * n, 8 * n + 8), 80 * n) for n in range(3)}}
    with pytest.raises(SocmlError, match=r"3 tests.*Data\.script1, Data\.script2, Data\.script3.*file_part"):
        read(tmp_path, content)
    assert read(tmp_path, content, "SCRIPT3").current_a.tolist() == [1] * 8
    recording = read(tmp_path, content, "script*")
    assert (is_whole(recording), "end to end" in recording.warnings[0]) == (True, True)
    with pytest.raises(SocmlError, match="has no part 'script'"):
        read(tmp_path, content, "script")


def test_a_temperature_that_one_part_lacks_is_reported(tmp_path):
    content = {"a": vectors(slice(12)) | {"temp_c": np.full(12, 25.0)}, "b": vectors(slice(12, None))}
    assert "Only some parts have a temperature" in read(tmp_path, content).warnings[0]


def test_two_cells_are_never_joined_unasked(tmp_path):
    with pytest.raises(SocmlError, match="Cell1, Cell2"):
        read(tmp_path, {"Cell1": vectors(slice(12)), "Cell2": vectors(slice(12, None))})


def read_objects(folder, content, version, part=""):
    save_to_mat(str(folder / "a.mat"), content, version=version)
    return read_recording(folder / "a.mat", DataSettings().for_file(part))


def timetable(rows, origin):
    table = pd.DataFrame(vectors(rows))
    return table.set_index(origin + pd.to_timedelta(table.pop("time_s"), "s").rename("Time"))


@pytest.mark.parametrize("version", ["v7", "v7.3"])
class TestTables:
    def test_a_table_is_read_loose_or_in_a_struct(self, tmp_path, version):
        table = pd.DataFrame(vectors())
        assert is_whole(read_objects(tmp_path, {"log": table, "note": np.array([[1.0]])}, version))
        assert is_whole(read_objects(tmp_path, {"cell": {"log": table}}, version))

    @pytest.mark.parametrize("origin", [pd.Timedelta(0), pd.Timestamp("2024-03-01 08:00")])
    def test_timetables_are_joined_by_their_row_times(self, tmp_path, version, origin):
        content = {"b": timetable(slice(10, None), origin), "a": timetable(slice(10), origin)}
        assert is_whole(read_objects(tmp_path, content, version))

    @pytest.mark.parametrize("words", [pd.Categorical, lambda values: pd.array(values, "string")])
    def test_a_column_of_words_signs_the_current(self, tmp_path, version, words):
        state = words(np.repeat(["discharge", "rest", "charge"], 8))
        table = pd.DataFrame(vectors() | {"current_a": abs(CURRENT_A), "state": state})
        assert is_whole(read_objects(tmp_path, {"log": table}, version))

    def test_one_of_several_tables_is_chosen(self, tmp_path, version):
        content = {"a": pd.DataFrame(vectors(slice(9))), "b": pd.DataFrame(vectors())}
        with pytest.raises(SocmlError, match="holds 2 tests"):
            read_objects(tmp_path, content, version)
        assert is_whole(read_objects(tmp_path, content, version, "b"))


def test_a_file_with_tables_cannot_draw_on_another_file(tmp_path):
    read_objects(tmp_path, {"log": pd.DataFrame(vectors())}, "v7.3")
    with h5py.File(tmp_path / "a.mat", "r+") as file:
        file["other"] = h5py.ExternalLink("b.h5", "/")
    with pytest.raises(SocmlError, match="refers to data outside itself"):
        read_recording(tmp_path / "a.mat", DataSettings())


def test_a_refusal_says_what_the_file_holds(tmp_path):
    with pytest.raises(SocmlError, match="has no current column among 't', 'v', 'q'"):
        read(tmp_path, {"a": {"b": dict.fromkeys("tvq", TIME_S)}})
    with pytest.raises(SocmlError, match="only matrices"):
        read(tmp_path, {"a": np.eye(4)})


def test_each_test_in_a_file_is_drafted_and_prepared_as_a_run(lab):
    names = ("time_s", "current_a", "voltage_v", "temperature_c")
    tables = {"slow": lab.ocv()} | {f"drive{n}": lab.table(lab.drive(n)) for n in range(3)}
    content = {key: dict(zip(names, table.T, strict=True)) for key, table in tables.items()}
    savemat(lab.folder / "a.mat", content, do_compression=True)
    dataset, _ = lab.prepare(draft_manifest(lab.folder).text)
    assert [(run.name, run.role) for run in dataset.runs] == [
        (f"a.mat ({part})", role)
        for part, role in zip(tables, ("ocv", "train", "validation", "test"), strict=True)
    ]
