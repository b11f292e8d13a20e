import logging
import re
import tracemalloc
from collections import Counter

import numpy as np
import pytest

from afplatform.errors import FormatError
from afplatform.formats.pdf import read_pdf, tokens
from tests.formats.pdf_writer import Printout, one_page, stream

SMALL = {"fs": 30, "grid": "coarse", "compress": False, "header": ("Quixby, Zelda", "ID: 90817263")}
SEEDS = [
    Printout(**SMALL, form=True, font="unicode", rotate=90),
    Printout(**SMALL, layout="watch", duration_s=25, labels="first", pulse="joined", path="curves"),
    Printout(**SMALL, layout="6x2", labels="none", path="row", scale_text=""),
    Printout(**SMALL | {"compress": True}, font="differences"),
]
NUMBERS = [b"0", b"-1", b"9" * 12, b"9" * 400, b"0.000000001", b"-99999", b"150", b"(", b"/N", b"[", b"null"]


def mutated(data, rng):
    data = bytearray(data)
    kind = rng.integers(5)
    if kind == 0:
        return bytes(data[: rng.integers(len(data))])
    # Coordinates are most of a file: aim at the structure around them as often.
    structure = rb"[\d.]+(?=[^\n]*(?:cm|Tj|>>|\]))"
    for _ in range(rng.integers(1, 6)):
        at = rng.integers(len(data))
        if kind == 1:
            data[at] = rng.integers(256)
        elif kind == 2:
            data[at : at + rng.integers(2000)] = data[(other := rng.integers(len(data))) : other + 300]
        elif number := re.compile(structure if kind == 3 else rb"[\d.]+").search(data, at):
            data[number.start() : number.end()] = NUMBERS[rng.integers(len(NUMBERS))]
    return bytes(data)


@pytest.mark.parametrize("seed", range(len(SEEDS)))
def test_damage_gives_a_recording_or_our_error(seed, caplog):
    caplog.set_level(logging.DEBUG)
    data, rng, outcomes = SEEDS[seed].pdf(), np.random.default_rng(seed), Counter()
    for _ in range(20):
        try:
            said = " ".join(read_pdf(mutated(data, rng)).warnings)
            outcomes["read"] += 1
        except FormatError as error:
            said = str(error)
            outcomes["refused"] += 1
        assert not re.search("Quixby|90817263", said)
    assert outcomes["refused"]
    assert not caplog.records


def form(content):
    return stream(content, "/Subtype /Form /BBox [0 0 842 595]")


def test_a_form_that_draws_itself():
    with pytest.raises(FormatError, match="nested"):
        read_pdf(one_page("/X5 Do", form("/X5 Do")))


def test_forms_that_multiply(monkeypatch):
    monkeypatch.setattr(tokens, "MAX_STEPS", 50_000)
    forms = [form(f"/X{number + 1} Do " * 10) for number in range(5, 17)]
    with pytest.raises(FormatError, match="over the limit"):
        read_pdf(one_page("/X5 Do", *forms, form("0 0 m 1 1 l S")))


def test_content_that_expands_is_refused_in_bounded_memory():
    data = one_page(" " * (tokens.MAX_CONTENT_BYTES + 1))
    tracemalloc.start()
    try:
        with pytest.raises(FormatError, match="over the limit"):
            read_pdf(data)
        assert tracemalloc.get_traced_memory()[1] < 4 * tokens.MAX_CONTENT_BYTES
    finally:
        tracemalloc.stop()


def test_too_many_pages():
    with pytest.raises(FormatError, match="200 pages"):
        read_pdf(one_page("", pages=201))


@pytest.mark.parametrize(
    "data", [b"", b"%PDF-1.7", b"%PDF-1.4\n%%EOF", one_page("(" * 1000), one_page("1 cm")]
)
def test_nonsense(data):
    with pytest.raises(FormatError, match="damaged"):
        read_pdf(data)
