"""MATLAB, NumPy and HDF5 files, and names for leads that have none."""

import sys
import zipfile
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from typer.testing import CliRunner

import afplatform
from afplatform.cli import app
from afplatform.errors import FormatError, UsageError
from afplatform.formats import ReadOptions, discover, read_source
from afplatform.retraining.config import Config
from tests.formats.reading import assert_holds, read, reasons
from tests.formats.writers import WRITERS, simulated_ecg

ECGS = [simulated_ecg(seed, duration_s=2, fs=400) for seed in range(3)]
ECG = ECGS[0]
ONE = replace(ECG.part(["II"]), leads=("ECG",))
STACK = np.array([ecg.millivolts for ecg in ECGS])
SCALE = {"fs": 400, "units": "mV"}
NAMED = SCALE | {"lead_names": "standard"}


def put_matlab_73(group, name, value):
    """As MATLAB does it: axes reversed, text as 16-bit codes, and cells as references."""
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for key, member in value.items():
            put_matlab_73(node, key, member)
    elif isinstance(value, list):
        store = group.file.require_group("#refs#")
        cells = [[put_matlab_73(store, str(len(store)), item).ref] for item in value]
        node, kind = group.create_dataset(name, data=cells, dtype=h5py.ref_dtype), "cell"
    elif isinstance(value, str):
        node, kind = group.create_dataset(name, data=[[ord(c)] for c in value], dtype="u2"), "char"
    else:
        node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def save(folder, kind, variables):
    path = folder / f"a.{kind.split('-')[0]}"
    if kind == "npz":
        np.savez_compressed(path, **variables)
    elif kind == "h5":
        with h5py.File(path, "w") as file:
            file.update(variables)
    elif kind == "mat-7.3":
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in variables.items():
                put_matlab_73(file, name, value)
        with path.open("r+b") as stream:
            stream.write(b"MATLAB 7.3 MAT-file")
    else:
        cells = {k: np.array(v, object) if isinstance(v, list) else v for k, v in variables.items()}
        savemat(path, cells, format="4" if kind == "mat-4" else "5", do_compression=kind == "mat-7")
    return path


def read_all(path, **options):
    found = discover([path])
    assert found.rejected == []
    return {source.record: read_source(source, ReadOptions(**options)) for source in found.sources}


every_kind = pytest.mark.parametrize("kind", ["npz", "h5", "mat-6", "mat-7", "mat-7.3"])


@every_kind
@pytest.mark.parametrize("turned", [False, True])
def test_what_the_file_says_is_used(kind, turned, tmp_path):
    signal = ECG.counts.T * 5.0 if turned else ECG.counts * 5.0
    facts = {
        "Fs": 400.0,
        "units": "uV",
        "lead_names": list(ECG.leads),
        "age": 61,
        "sex": "M",
        "patient_id": 77,
    }
    path = save(tmp_path, kind, {"signal": signal, "r_peaks": np.arange(60), "heart_rate": 75} | facts)
    recording = read(path, fs=400, units="V", lead_names="cabrera")
    assert_holds(recording, ECG)
    assert (recording.age_years, recording.sex, recording.patient_id) == (61, "male", "77")
    assert (recording.heart_rate_bpm, recording.warnings) == (75, ())


@pytest.mark.parametrize("kind", ["npz", "h5", "mat-4", "mat-7", "mat-7.3"])
def test_no_rate_or_unit_is_guessed(kind, tmp_path):
    path = save(tmp_path, kind, {"ecg": ONE.millivolts.T})
    for options, cause in (({}, "--fs and --units"), ({"fs": 400}, "--units"), ({"units": "mV"}, "--fs")):
        with pytest.raises(FormatError, match=cause):
            read(path, **options)
    assert_holds(read(path, **SCALE), ONE)


def test_a_unit_beside_a_gain_is_not_trusted(tmp_path):
    path = save(tmp_path, "npz", {"ecg": ONE.counts, "fs": 400, "units": "mV", "gain": 200})
    with pytest.raises(FormatError, match="--units"):
        read(path)
    assert_holds(read(path, units="0.005 mV"), ONE)


@pytest.mark.parametrize("kind", ["mat-7", "mat-7.3"])
def test_the_struct_of_cpsc_2018(kind, tmp_path):
    path = save(tmp_path, kind, {"ECG": {"sex": "Female", "age": 49, "data": ECG.millivolts}})
    recording = read_all(path, **SCALE)["a"]
    assert_holds(recording, ECG)
    assert (recording.age_years, recording.sex) == (49, "female")
    path = save(tmp_path, kind, {"ECG": {"sex": "Male", "age": np.nan, "data": ECG.millivolts[::-1]}})
    assert read(path, **SCALE).leads[:2] == ("ECG", "ECG_2")


TIME_S = np.arange(800) / 400


@pytest.mark.parametrize(
    "variables",
    [
        {"t": TIME_S, "ecg": ONE.millivolts[0], "resp": np.sin(TIME_S)},
        {"x": TIME_S, "y": ONE.millivolts[0]},
        {"data": np.c_[TIME_S, ONE.millivolts[0]]},
        {
            "data": np.c_[np.sin(TIME_S * 9), ONE.millivolts[0]],
            "labels": ["RSP", "ECG"],
            "isi": 2.5,
            "isi_units": "ms",
        },
    ],
    ids=["named", "x and y", "a column of times", "biopac"],
)
def test_times_and_other_signals_are_not_leads(variables, tmp_path):
    assert_holds(read(save(tmp_path, "mat-7", variables), units="mV"), ONE)


def test_arrays_of_unknown_kind_are_listed(tmp_path):
    path = save(tmp_path, "npz", {"ch1": np.sin(TIME_S * 9), "ch2": ONE.millivolts[0]})
    with pytest.raises(FormatError, match=r"--channels among 1 \(ch1\), 2 \(ch2\)"):
        read(path, **SCALE)
    assert_holds(read(path, channels="ch2", **SCALE), ONE)


def test_a_mat_file_with_its_header_stays_wfdb(tmp_path):
    WRITERS["wfdb"](tmp_path / "a", ECG)
    header = (tmp_path / "a.hea").read_text()
    (tmp_path / "a.dat").unlink()
    (tmp_path / "a.hea").write_text(header.replace("a.dat 16", "a.mat 16+24"))
    path = save(tmp_path, "mat-4", {"val": ECG.counts.astype(np.int16)})
    for given in (tmp_path, path):
        assert [recording.format for recording in read_all(given).values()] == ["wfdb"]
    (tmp_path / "a.hea").unlink()
    assert "add its .hea" in reasons(tmp_path)["a"]
    assert "true scale" in read(path, fs=400, units="5uV", lead_names="standard").warnings[0]


@every_kind
@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2, 1), (2, 1, 0)])
def test_a_stack_of_records(kind, axes, tmp_path):
    found = read_all(
        save(tmp_path, kind, {"X": STACK.transpose(axes), "age": np.array([50, 60, 70])}), **NAMED
    )
    assert list(found) == ["a/0", "a/1", "a/2"]
    for recording, ecg, age in zip(found.values(), ECGS, (50, 60, 70), strict=True):
        assert_holds(recording, ecg)
        assert recording.age_years == age


@pytest.mark.parametrize(
    ("kind", "variables", "names"),
    [
        ("h5", {f"p{n}/ecg": STACK[n] for n in range(3)}, ["a/p0", "a/p1", "a/p2"]),
        ("h5", {f"A0{n}": STACK[n] for n in range(3)}, ["a/A00", "a/A01", "a/A02"]),
        ("mat-7.3", {"c": list(STACK)}, ["a/c/1", "a/c/2", "a/c/3"]),
        (
            "mat-7",
            {"s": np.array([(x, n) for n, x in enumerate(STACK)], [("ecg", "O"), ("id", "O")])},
            ["a/0", "a/1", "a/2"],
        ),
        ("npz", {"ecg": STACK, "record_id": ["x", "y", "z"]}, ["x", "y", "z"]),
    ],
    ids=["groups", "datasets", "cells", "structs", "ids"],
)
def test_other_ways_to_hold_several(kind, variables, names, tmp_path):
    found = read_all(save(tmp_path, kind, variables), **NAMED)
    assert list(found) == names
    for recording, ecg in zip(found.values(), ECGS, strict=True):
        assert_holds(recording, ecg)


@pytest.mark.parametrize(
    "values", [ECG.millivolts.T, np.asfortranarray(ECG.millivolts).astype(">f8"), STACK[:1]]
)
def test_npy_on_a_disk_and_in_a_zip(values, tmp_path):
    np.save(tmp_path / "a.npy", values)
    with zipfile.ZipFile(tmp_path / "b.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(tmp_path / "a.npy", "a.npy")
    found = read_all(tmp_path, **NAMED)
    assert list(found) == ["a", "b/a"]
    for recording in found.values():
        assert_holds(recording, ECG)


def test_a_group_for_each_lead_is_one_record(tmp_path):
    leads = {f"rest/{lead}/data": row for lead, row in zip(ECG.leads, ECG.millivolts, strict=True)}
    (recording,) = read_all(save(tmp_path, "h5", leads), **SCALE).values()
    assert sorted(recording.leads) == sorted(ECG.leads)
    assert_holds(recording, ECG.part(list(recording.leads)))


def test_code_15_on_workers(tmp_path, monkeypatch):
    monkeypatch.setattr("afplatform.store.batches.PART_BYTES", 80_000)
    ids = [900, 31, 7, 4000, 58, 12]
    tracings = np.array([simulated_ecg(n, duration_s=2, fs=400).millivolts.T for n in ids], np.float32)
    path, store = tmp_path / "exams_part0.hdf5", tmp_path / "store.zarr"
    with h5py.File(path, "w") as file:
        file["exam_id"] = [*ids, 0]
        padded = np.concatenate([tracings, tracings[:1] * 0])
        file.create_dataset("tracings", data=padded, chunks=(4, 128, 1), compression="gzip")
    assert [source.record for source in discover([path]).sources] == list(map(str, ids))
    assert len(afplatform.ingest(path, store).rejected) == 6
    result = afplatform.ingest(path, store, labels={"31": "af"}, workers=2, **NAMED)
    assert (result.added, result.rejected, result.labels_without_record) == (6, [], [])
    for name, expected in zip(ids, tracings, strict=True):
        np.testing.assert_allclose(afplatform.read(store, record=str(name))["signal"], expected.T, atol=1e-6)
    np.testing.assert_allclose(
        afplatform.read(path, record="58", **NAMED)["signal"], tracings[4].T, atol=1e-6
    )
    assert afplatform.ingest(path, store, **NAMED).unchanged == 6
    with pytest.raises(UsageError, match="choose one of 900, 31"):
        afplatform.read(path, record="5")


def test_pickles_and_other_files_are_never_opened(tmp_path):
    class Marks:
        def __reduce__(self):
            return (tmp_path / "loaded").touch, ()

    np.save(tmp_path / "objects.npy", np.array([Marks()]))
    np.savez(tmp_path / "packed.npz", ecg=np.array([Marks()]))
    other = save(tmp_path, "h5", {"ecg": ECG.millivolts, "fs": 400, "units": "mV"})
    with h5py.File(tmp_path / "link.h5", "w") as file:
        file["ecg"], file["soft"] = h5py.ExternalLink(other, "ecg"), h5py.SoftLink("/ecg")
        file["circle"] = file["/"]
    with h5py.File(tmp_path / "outside.h5", "w") as file:
        file.create_dataset("ecg", (800,), "i2", external=[(str(other), 0, 1600)])
    with h5py.File(tmp_path / "virtual.h5", "w") as file:
        layout = h5py.VirtualLayout((12, 800), float)
        layout[:] = h5py.VirtualSource(other, "ecg", (12, 800))
        file.create_virtual_dataset("ecg", layout)
    found = reasons(tmp_path)
    assert all("pickled" in found.pop(name) for name in ("objects", "packed"))
    assert all("other files" in found.pop(name) for name in ("link", "outside", "virtual"))
    assert not found
    assert not (tmp_path / "loaded").exists()


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"ecg": np.zeros((40, 800))}, "does not tell records from leads"),
        ({"data": TIME_S, "datastart": 1, "dataend": 800}, "LabChart"),
        ({"ecg": ECG.millivolts, "ecg_filtered": ECG.millivolts, **SCALE}, "several ECG arrays"),
        ({"keras_version": "2", "conv": np.ones((16, 12, 64))}, "Keras"),
        ({"weights": np.eye(3)}, "no array that could be a signal"),
    ],
)
def test_what_is_unclear_is_refused(variables, cause, tmp_path):
    assert cause in reasons(save(tmp_path, "mat-7", variables))["a"]


@pytest.mark.parametrize("kind", ["npz", "mat-4", "mat-6", "mat-7"])
def test_damage_gives_a_clear_error(kind, tmp_path):
    variables = {"ecg": ONE.counts[:, :60].astype("i2"), "units": "mV", "fs": 400}
    path = save(tmp_path, kind, variables | ({"s": {"c": ["I", "II"]}} if kind[-1] in "67" else {}))
    whole, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for attempt in range(150):
        data = np.frombuffer(whole, np.uint8).copy()
        data[rng.integers(len(data), size=2)] = rng.integers(256, size=2)
        (damaged := path.with_stem(f"d{attempt}")).write_bytes(data.tobytes())
        found = reasons(damaged).values()
        assert not any("does not know" in reason for reason in found)
        refused += bool(found)
    assert refused


@pytest.mark.skipif(sys.platform != "linux", reason="needs a fork")
def test_damaged_text_on_which_the_hdf5_library_would_never_return(tmp_path, monkeypatch):
    monkeypatch.setattr("afplatform.formats.arrays.hdf5._TEXT_CPU_S", 0.2)
    path = save(tmp_path, "h5", {"ecg": ONE.millivolts, **SCALE})
    data = bytearray(path.read_bytes())
    first = data.index(b"GCOL") + 16
    data[first : first + 16] = bytes(16)  # an object of no size, past which the library does not get
    path.write_bytes(data)
    assert "damaged" in reasons(path)["a"]


MUSE_ORDER = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6", "III", "aVR", "aVL", "aVF")
SWAPPED = ("I", "II", "III", "aVL", "aVF", "aVR", *ECG.leads[6:])
CABRERA = ("aVL", "I", "-aVR", "II", "aVF", "III", *ECG.leads[6:])


@pytest.mark.parametrize(
    ("order", "spelled"),
    [(MUSE_ORDER, ",".join(MUSE_ORDER)), (SWAPPED, ",".join(SWAPPED)), (CABRERA, "cabrera")],
)
def test_the_order_of_leads_is_checked_and_the_right_one_offered(order, spelled, tmp_path):
    stored = ECG.part([name.lstrip("-") for name in order])
    signal = stored.millivolts * [[-1 if name[0] == "-" else 1] for name in order]
    np.save(path := tmp_path / "a.npy", signal)
    assert read(path, **SCALE).warnings[-1].endswith(f"fit --lead-names {spelled}")
    with pytest.raises(FormatError, match=f"not in the order .* fit --lead-names {spelled}$"):
        read(path, **NAMED)
    assert_holds(read(path, lead_names=spelled, **SCALE), stored)
    in_memory = afplatform.read(signal, fs=400, lead_names=spelled)["signal"].sel(lead=list(ECG.leads))
    np.testing.assert_allclose(in_memory, ECG.millivolts)


def test_names_that_cannot_be_confirmed_or_do_not_fit(tmp_path):
    np.save(path := tmp_path / "a.npy", np.random.default_rng(0).normal(size=(12, 800)))
    assert ["Einthoven" in warning for warning in read(path, **NAMED).warnings] == [True]
    with pytest.raises(FormatError, match="12 unnamed leads, but --lead-names gives 2"):
        read(path, lead_names="I II", **SCALE)
    for wrong in (
        {"lead_names": "I,Q"},
        {"lead_names": ["II", "MLII"]},
        {"channels": "1,,2"},
        {"units": "0uV"},
    ):
        with pytest.raises(UsageError):
            ReadOptions(**wrong)


def test_the_options_on_the_command_line_and_changing_them(tmp_path):
    path, store = tmp_path / "a.csv", str(tmp_path / "store.zarr")
    pd.DataFrame({"a": np.sin(TIME_S * 9), "b": ECG.millivolts[0], "c": ECG.millivolts[1]}).to_csv(
        path, index=False
    )
    command = ["ingest", str(path), "--store", store, "--fs", "400", "--units", "mV", "--channels", "b,c"]
    assert CliRunner().invoke(app, command).exit_code == 0
    assert "1 replaced" in CliRunner().invoke(app, [*command, "--lead-names", "I,II", "--replace"]).output
    np.testing.assert_allclose(afplatform.read(store, record="a")["signal"][:2], ECG.millivolts[:2])


def test_the_retraining_file_takes_the_options():
    settings = {
        "pipeline": "af-detection",
        "store": "s",
        "channels": [2, "b"],
        "lead_names": "I II",
    }
    options = Config(**settings).read_options()
    assert (options.chosen, options.names) == (("2", "b"), ("I", "II"))
