import codecs

import pytest

from afplatform.errors import FormatError
from afplatform.formats.text import decode, is_guess

TEXT = "record,label\n01,Фибрилляция\n02,心房颤动 é\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_unicode_in_any_form(mark, encoding, line_end):
    data = (mark + TEXT.replace("\n", line_end)).encode(encoding)
    assert decode(data) == TEXT
    assert not is_guess(data)


def test_a_legacy_code_page_is_a_guess_until_it_is_named():
    data = "1;мВ\n".encode("cp1251")
    assert is_guess(data)
    assert decode(data).startswith("1;")
    assert not is_guess(data, "cp1251")
    assert decode(data, "cp1251") == "1;мВ\n"
    assert decode("µV".encode("cp1252")) == "µV"


def test_a_mark_overrules_the_option():
    assert decode(codecs.BOM_UTF8 + TEXT.encode(), "cp1252") == TEXT


def test_padding_at_the_end_goes():
    assert decode(b"a,b\n\x1a") == decode(b"a,b\n" + bytes(500)) == "a,b\n"
    assert decode(b"") == ""


@pytest.mark.parametrize(
    ("data", "encoding", "cause"),
    [
        (b"a\nb\n\xff", "utf-8", "line 3 is not valid utf-8"),
        (TEXT.encode("utf-16")[:-1], None, "not valid utf-16"),
        (b"a", "klingon", "not a text encoding"),
        (b"a", "base64", "not a text encoding"),
        (bytes(range(256)), None, "binary"),
    ],
)
def test_refusals(data, encoding, cause):
    with pytest.raises(FormatError, match=cause):
        decode(data, encoding)
