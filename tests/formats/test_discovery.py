import io
import os
import pickle
import zipfile

import pytest

from afplatform.errors import FormatError, UsageError
from afplatform.formats import archives, discover, read_recording, read_source
from tests.formats.reading import assert_holds, reasons, records
from tests.formats.writers import WRITERS, simulated_ecg

ECG = simulated_ecg(duration_s=1, fs=100, leads=["I", "II"])


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def fill(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    return folder


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    WRITERS["wfdb"](folder / "007", ECG)
    WRITERS["scp"](folder / "b.v2", ECG)
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_ids_in_folders_and_zips(files, tmp_path):
    inner = zipped({f"x\\{name}": data for name, data in files.items()})
    fill(tmp_path / "2020/jan", files | {"1.2.840.5": files["b.v2.scp"]})
    fill(tmp_path, {"ward/all.zip": zipped(files | {"old/inner.zip": inner})})
    within = ["007", "b.v2", "old/inner/x/007", "old/inner/x/b.v2"]
    on_disk = ["2020/jan/007", "2020/jan/1.2.840.5", "2020/jan/b.v2"]
    assert records(tmp_path) == on_disk + [f"ward/all/{record}" for record in within]
    assert records(tmp_path / "ward/all.zip") == within
    for source in pickle.loads(pickle.dumps(discover([tmp_path]).sources)):
        assert_holds(read_source(source), ECG)
    assert source.location == f"{tmp_path}/ward/all.zip/old/inner.zip/x/b.v2.scp"


@pytest.mark.parametrize("names", [["007"], ["007.hea"], ["007.dat"], ["007.dat", "007.hea", "007"]])
def test_every_way_to_name_a_wfdb_record(names, files, tmp_path):
    fill(tmp_path, files)
    found = discover([tmp_path / name for name in names])
    assert (found.sources, found.rejected) == (discover([tmp_path]).sources[:1], [])
    assert found.sources[0].size == len(files["007.hea"]) + len(files["007.dat"])


def test_the_stamp_follows_every_file_of_a_record(files, tmp_path):
    before = discover([fill(tmp_path, files)]).sources
    os.utime(tmp_path / "007.dat", (4e9, 4e9))
    after = discover([tmp_path]).sources
    assert (after[0].stamp != before[0].stamp, after[0].modified, after[1]) == (True, 4e9, before[1])


OTHER_FILES = {
    "README.md": b"# ECGs",
    "RECORDS": b"100\n101\n" * 9,
    "SHA256SUMS.txt": b"ab 100.dat\n",
    "REFERENCE.csv": b"100,1\n101,0\n" * 9,
    "outcomes.csv": b"ecg_id,age,af\n" + b"1,60,0\n2,70,1\n" * 9,
    "covariates.csv": b"record,resting_ecg,time\n" + b"1,2,2020-01-01 10:00\n" * 9,
    "007.ecg": bytes(range(200)),
    "007.hea-": b"007 1 100\n007.dat 16\n",
    "diagnoses.tsv": b"A01\tN\nA02\tA\n" * 9,
    "cohort.xlsx": zipped({"[Content_Types].xml": b""}),
    "export.xml": b"<!DOCTYPE HealthData []><HealthData/>",
    "007.qrs": bytes(range(200)),
    "no_record.atr": bytes(range(200)),
    "._007.hea": b"\0\5\26\7",
    ".DS_Store": b"\0\0\0\1Bud1",
    "__MACOSX/a.xml": b"",
    "store/zarr.json": b"{}",
    "store/c/0.dat": b"\1",
}


@pytest.mark.parametrize("packed", [False, True])
def test_what_is_plainly_no_ecg_is_ignored(packed, files, tmp_path):
    content = files | OTHER_FILES
    found = discover([fill(tmp_path, {"a.zip": zipped(content)} if packed else content)])
    assert (len(found.sources), found.rejected, len(found.ignored)) == (2, [], len(OTHER_FILES) - 1)


def test_what_may_be_an_ecg_never_vanishes(files, tmp_path):
    suspects = {
        "empty.xml": (b"", "empty"),
        "blank.csv": (b"", "empty"),
        "bare.csv": (b"time,I,II\n", "no columns"),
        "noise.csv": (bytes(range(256)), "binary"),
        "noise2.dcm": (bytes(range(256)), "unknown format"),
        "vendor.xml": (b"<OtherVendorECG/>", "unknown format"),
        "orphan.dat": (files["007.dat"], "add its .hea"),
        "lone.hea": (files["007.hea"], "missing"),
        "broken.hea": (b"broken 2 x\n", "malformed"),
        "cut.zip": (zipped(files)[:-30], "damaged"),
        "more.tgz": (b"\x1f\x8b", "unpack"),
    }
    fill(tmp_path, {name: data for name, (data, _) in suspects.items()} | {"broken.mat": b"\1\2"})
    found = reasons(tmp_path)
    assert len(found) == len(suspects)
    for name, (_, cause) in suspects.items():
        assert cause in found[name.split(".")[0]]


def test_a_file_named_directly_is_never_ignored(tmp_path):
    paths = [fill(tmp_path, OTHER_FILES) / name for name in OTHER_FILES]
    assert all(len(reasons(path)) == 1 for path in paths)


def test_wrong_paths(files, tmp_path):
    for path in (tmp_path / "nowhere", ""):
        with pytest.raises(UsageError, match="does not exist"):
            discover([path])
    with pytest.raises(FormatError, match="no ECG"):
        read_recording(tmp_path)
    with pytest.raises(UsageError, match="2 records"):
        read_recording(fill(tmp_path, files))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs pipes and links")
def test_links_pipes_and_odd_names(files, tmp_path):
    fill(tmp_path / "real", files | {os.fsdecode(b"caf\xe9.scp"): files["b.v2.scp"]})
    (tmp_path / "real/loop").symlink_to(tmp_path)
    (tmp_path / "alias").symlink_to(tmp_path / "real")
    (tmp_path / "self.xml").symlink_to(tmp_path / "self.xml")
    (tmp_path / "real/007.dat").unlink()
    for name in ("pipe.edf", "pipe2.hea", "other", "real/007.dat"):
        os.mkfifo(tmp_path / name)
    assert records(tmp_path) == ["pipe2", "real/007", "real/b.v2", "real/caf\\xe9"]
    assert sorted(reasons(tmp_path)) == ["pipe", "pipe2", "real/007", "self"]
    assert "pipe" in reasons(tmp_path / "other")["other"]


def test_paths_out_of_an_archive_and_other_refusals(files, tmp_path):
    data = files["b.v2.scp"]
    nested = zipped({"d.scp": data})
    for _ in range(3):
        nested = zipped({"n.zip": nested})
    paths = zipped({"../up.scp": data, "/abs.scp": data, "a.scp": data, "./a.scp": data})
    fill(tmp_path, {"p.zip": paths, "n.zip": nested, "b.zip": zipped({"a.scp": data}, zipfile.ZIP_BZIP2)})
    found = reasons(tmp_path)
    causes = {
        "p/up": "out of",
        "p/abs": "out of",
        "p/a": "two members",
        "n/n/n/n": "nested",
        "b/a": "Deflate",
    }
    assert found.keys() == causes.keys()
    assert all(cause in found[record] for record, cause in causes.items())


def test_expansion_is_limited_for_a_member_and_over_all_levels(tmp_path, monkeypatch):
    monkeypatch.setattr("afplatform.formats.limits.ZIP_RATIO_FROM_BYTES", 1 << 20)
    noise = zipped({"noise.bin": ECG.counts.tobytes() * 4}, zipfile.ZIP_STORED)
    inner = zipped({"flat.bin": bytes(900_000)})
    fill(tmp_path, {"one.zip": zipped({"flat.edf": bytes(2 << 20), "n.bin": noise})})
    fill(tmp_path, {"many.zip": zipped({"a.zip": inner, "b.zip": inner})})
    found = reasons(tmp_path)
    assert found.keys() == {"one/flat", "many/b"}
    assert all("200 times" in reason for reason in found.values())


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    with WRITERS["edf"](tmp_path / "a", ECG).open("ab") as sparse:
        sparse.truncate(17 << 30)
    assert "limit of 16 GiB" in reasons(tmp_path)["a"]


def test_a_zip_is_opened_once_until_it_changes(files, tmp_path):
    path = fill(tmp_path, {"a.zip": zipped(files)}) / "a.zip"
    first = archives.open_archive(str(path), ())
    assert reasons(path) == {}
    assert archives.open_archive(str(path), ()) is first
    source = discover([path]).sources[1]
    path.write_bytes(zipped({"other.txt": b""}))
    with pytest.raises(FormatError, match="gone"):
        read_source(source)
