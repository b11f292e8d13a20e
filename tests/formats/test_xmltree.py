import pytest

from afplatform.errors import FormatError
from tests.formats.reading import assert_holds, edit, read
from tests.formats.writers import WRITERS, simulated_ecg

ECG = simulated_ecg(duration_s=1, leads=["I", "II"])


@pytest.mark.parametrize("name", ["muse", "aecg"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_the_bytes_outrank_the_declared_encoding(name, encoding, tmp_path):
    path = WRITERS[name](tmp_path / "a", ECG)
    path.write_bytes(("\n" + path.read_text().replace("given", "güven")).encode(encoding))
    assert_holds(read(path), ECG)


def test_control_characters_in_a_note(tmp_path):
    assert_holds(read(edit(WRITERS["muse"](tmp_path / "a", ECG), b"freetext", b"free\x02text")), ECG)


@pytest.mark.parametrize("entity", ['x "xx"', 'x SYSTEM "beside.txt"', '% x SYSTEM "beside.txt"'])
@pytest.mark.parametrize("root", ["RestingECG", "restingecgdata", "AnnotatedECG"])
def test_entities_are_refused(root, entity, tmp_path):
    (tmp_path / "beside.txt").write_text("text")
    (tmp_path / "a.xml").write_text(f"<!DOCTYPE {root} [<!ENTITY {entity}>]><{root}>&x;</{root}>")
    with pytest.raises(FormatError, match="entities"):
        read(tmp_path / "a.xml")


def test_limits_on_depth_and_size(tmp_path):
    path = tmp_path / "a.xml"
    path.write_text("<RestingECG>" + "<a>" * 10_000)
    with pytest.raises(FormatError, match="200 levels"):
        read(path)
    with path.open("ab") as sparse:
        sparse.truncate(300 << 20)
    with pytest.raises(FormatError, match="limit of 256 MiB"):
        read(path)
