import io
import re
from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd
import pypdf
import pytest
from matplotlib import rc_context
from matplotlib.figure import Figure
from scipy.signal import find_peaks

from afplatform.errors import FormatError
from afplatform.formats.pdf import read_pdf, tokens
from afplatform.leads import TWELVE_LEADS
from afplatform.recording import read_lead
from tests.formats.pdf_writer import CABRERA, Printout, one_page, simulated, stream

SIX_BY_TWO = Printout(layout="6x2", rhythm=())
TWELVE_ROWS = Printout(layout="12x1", rhythm=(), duration_s=5)
WATCH = Printout(layout="watch", duration_s=30, labels="none", pulse="page")


def printed_span(printout, lead):
    if printout.layout in ("watch", "pages") or lead in printout.rhythm:
        return 0, printout.duration_s
    height, columns = map(int, printout.layout.split("x"))
    column = 0 if printout.simultaneous else [n.lstrip("-") for n in printout.order].index(lead) // height
    return column * printout.duration_s / columns, (column + 1) * printout.duration_s / columns


def assert_true_to(printout, recording, leads=TWELVE_LEADS, error_mv=0.01):
    assert recording.leads == leads
    assert recording.fs == pytest.approx(printout.fs, rel=1e-4)
    for lead in leads:
        start, stop = (round(t * printout.fs) for t in printed_span(printout, lead))
        values = read_lead(recording, lead)
        assert np.isnan(values[:start]).all()
        assert np.isnan(values[stop + 1 :]).all()
        error = values[start : stop - 1] - printout.signal["I" if lead == "ECG" else lead][start : stop - 1]
        assert np.abs(error - np.median(error)).max() < error_mv, lead
        assert abs(np.median(error)) < 0.1


def cases(**named):
    return pytest.mark.parametrize("printout", named.values(), ids=named.keys())


@cases(
    three_by_four=Printout(grid="lines"),
    no_rhythm=Printout(rhythm=()),
    three_rhythms=Printout(rhythm=("V1", "II", "V5")),
    unnamed_rhythm=Printout(rhythm=("V5",), labels="columns"),
    six_by_two=SIX_BY_TWO,
    six_by_two_and_rhythm=Printout(layout="6x2"),
    four_by_three=Printout(layout="4x3", duration_s=9),
    twelve_rows=TWELVE_ROWS,
    twelve_rows_and_rhythm=replace(TWELVE_ROWS, rhythm=("II",)),
    four_pages=replace(TWELVE_ROWS, rows_per_page=3),
    rhythm_on_its_own_page=Printout(layout="6x2", rows_per_page=6),
    fast=replace(SIX_BY_TWO, speed=50, duration_s=5),
    fast_short_columns=Printout(speed=50, duration_s=5, fs=200),
    fast_short_columns_alone=Printout(speed=50, duration_s=5, fs=200, rhythm=()),
    slow=replace(SIX_BY_TWO, speed=12.5, duration_s=20, scale_text="12,5 mm/s 10 mm/mV"),
    cabrera=replace(SIX_BY_TWO, order=CABRERA),
    simultaneous=Printout(simultaneous=True),
    simultaneous_by_the_strip=Printout(layout="6x2", simultaneous=True, rhythm=("V1",)),
    columns_apart=replace(SIX_BY_TWO, column_gap_mm=12, pulse="cell"),
    labels_below=Printout(label_offset_mm=(0, -6)),
    labels_far_above=Printout(label_offset_mm=(5, 20)),
    labels_nearer_the_next_row=replace(TWELVE_ROWS, label_offset_mm=(2, 9)),
    labels_in_the_margin=replace(TWELVE_ROWS, label_offset_mm=(-18, 0)),
    labels_centred=Printout(label_offset_mm=(30, 8), path="row"),
    labels_in_words=Printout(label_format="Lead {}:"),
    table_of_leads_above=replace(TWELVE_ROWS, header=("", "", "", "V1      V2      V3      V4")),
)
def test_layouts(printout):
    recording = read_pdf(printout.pdf())
    assert_true_to(printout, recording)
    assert (recording.format, recording.warnings) == ("pdf", ())


@cases(
    **{
        f"path_{p}": Printout(path=p, fs=100)
        for p in ("row", "segments", "backward", "chunks", "curves", "clipped")
    },
    **{f"grid_{g}": Printout(grid=g, zoom=0.9, pulse=None) for g in ("lines", "coarse", "boxes", "dots")},
    **{f"grid_{g}": Printout(grid=g, zoom=0.9, pulse=None) for g in ("winding", "squares")},
    **{f"font_{f}": Printout(font=f) for f in ("glyphs", "unicode", "differences", "glyph_ids")},
    **{f"pulse_{p}": Printout(pulse=p) for p in ("page", "joined", "end")},
    **{f"turned_{r}": Printout(rotate=r) for r in (90, 180, 270)},
    sideways=Printout(sideways=True),
    form=Printout(form=True, rotate=90),
    all_in_one_path=Printout(path="row", pulse="joined", font="glyphs"),
    segments_with_pulse=Printout(path="segments", pulse="joined", fs=40),
    frame=Printout(extra="12 12 m 12 178 l 288 178 l 288 12 l h S 14 150 m 14 160 l 19 160 l 19 150 l s"),
    inline_image=Printout(extra="BI /W 2 /H 1 /BPC 8 /CS /G ID (( EI"),
)
def test_ways_of_drawing(printout):
    assert_true_to(printout, read_pdf(printout.pdf()))


@cases(sparse=Printout(path="sparse", fs=500), rounded=Printout(path="rounded", fs=500))
def test_uneven_and_rounded_steps(printout):
    assert_true_to(printout, read_pdf(printout.pdf()), error_mv=0.03)


@cases(
    pair=Printout(chest_gain=5),
    words=Printout(chest_gain=5, scale_text="Speed: 25 mm/sec  Limb: 10 mm/mV  Chest: 5.0 mm/mV"),
    words_after=Printout(chest_gain=5, scale_text="25mm/s 10mm/mV (Extremitäten) 5mm/mV (Brustwand)"),
    stepped_pulse=Printout(chest_gain=5, pulse="stepped", scale_text="25 mm/s"),
    pulse_of_each_row=replace(TWELVE_ROWS, chest_gain=5, scale_text="25 mm/s 10 mm/mV"),
    pulse_of_each_cell=replace(SIX_BY_TWO, chest_gain=5, pulse="cell", column_gap_mm=12, scale_text=""),
    double=Printout(gain=20),
    russian=Printout(scale_text="25 мм/с 10 мм/мВ", font="unicode", pulse=None),  # noqa: RUF001
    chinese=Printout(scale_text="25毫米/秒 10毫米/毫伏", font="unicode", pulse=None),
    centimetres=Printout(scale_text="2,5 cm/Sek. 1 cm/mV", pulse=None),
    inverse=Printout(scale_text="25.0 mm/s 0.1 mV/mm", pulse=None),
    number_apart=Printout(scale_text="25  mm/s    10  mm/mV", pulse=None),
    short_pulse=Printout(pulse_s=0.1),
    only_a_pulse=Printout(scale_text="", grid=None),
    only_a_pulse_fast=replace(SIX_BY_TWO, scale_text="", speed=50, duration_s=5, gain=5),
    shrunk_without_grid=Printout(zoom=0.8, grid=None),
    halved=Printout(zoom=0.5, grid=None),
    tiny=Printout(zoom=0.4),
    shrunk_without_text=Printout(zoom=0.7, scale_text=""),
)
def test_scales(printout):
    assert_true_to(printout, read_pdf(printout.pdf()))


@pytest.mark.parametrize(
    ("printout", "cause"),
    [
        (Printout(scale_text="", pulse=None), "no paper speed"),
        (Printout(scale_text="25 mm/s", pulse=None), "no gain"),
        (Printout(scale_text="", pulse_s=0.1), "no paper speed"),
        (Printout(scale_text="25 mm/s 50 mm/s 10 mm/mV"), "several paper speeds"),
        (Printout(scale_text="25 mm/s 10 mm/mV 5 mm/mV"), "several gains"),
        (Printout(scale_text="25 mm/s 20 mm/mV"), "disagree"),
        (Printout(scale_text="25 mm/s 5 mm/mV"), "disagree"),
        (Printout(scale_text="25 mm/s 20 mm/mV", grid=None), "does not fit"),
        (Printout(labels="none", order=TWELVE_LEADS[::-1]), "no readable lead names"),
        (Printout(medians=True, rhythm=(), column_gap_mm=20), "median beats"),
    ],
)
def test_refuses_to_guess(printout, cause):
    with pytest.raises(FormatError, match=cause):
        read_pdf(printout.pdf())


@pytest.mark.parametrize(
    ("printout", "warning"),
    [
        (Printout(scale_text=""), "taken as 200 ms"),
        (Printout(grid=None, pulse=None), "true size"),
        (replace(TWELVE_ROWS, fs=80), "only 80 samples"),
        (Printout(labels="none"), "standard order"),
        (Printout(labels="none", path="row"), "standard order"),
        (replace(TWELVE_ROWS, labels="none", rows_per_page=6), "standard order"),
    ],
)
def test_says_what_it_assumed(printout, warning):
    recording = read_pdf(printout.pdf())
    assert_true_to(printout, recording)
    assert [warning in text for text in recording.warnings] == [True]


@pytest.mark.parametrize("path", ["trace", "row"])
def test_a_trace_whose_name_is_lost_is_not_given_its_neighbours(path):
    printout = Printout(path=path, compress=False)
    recording = read_pdf(printout.pdf().replace(b"<494949>", b"<3f3f3f>"))
    assert_true_to(printout, recording, tuple(lead for lead in TWELVE_LEADS if lead != "III"))
    assert "without a readable lead name" in recording.warnings[0]


def test_points_left_out_of_a_straight_line_shift_nothing():
    printout = replace(TWELVE_ROWS, compress=False, fs=125)
    page = re.sub(rb"\n27.000 [\d.]+ l", lambda point: b" " * len(point[0]), printout.pdf())
    assert page != printout.pdf()
    assert_true_to(printout, read_pdf(page), error_mv=0.02)


def test_unnamed_rows_with_the_same_beats_are_leads_of_their_own():
    recording = read_pdf(Printout(layout="2x1", order=("II", "V2"), rhythm=(), labels="first").pdf())
    assert (recording.leads, recording.n_samples) == (("II", "ECG"), 2000)


def test_warns_of_limb_leads_at_odds():
    page = replace(TWELVE_ROWS, compress=False).pdf()
    recording = read_pdf(page.replace(b"<615652>", b"<61564C>", 1).replace(b"<61564c>", b"<615652>"))
    assert "do not add up" in recording.warnings[0]


@pytest.mark.parametrize(
    ("printout", "lead"),
    [
        (WATCH, "ECG"),
        (replace(WATCH, scale_text="25 mm/s, 10 mm/mV, Lead I, 250Hz, watch"), "I"),
        (replace(WATCH, labels="first", rows_per_page=2, duration_s=41), "I"),
        (replace(WATCH, labels="all", rows_per_page=2, path="clipped"), "I"),
        (replace(WATCH, duration_s=24, pulse="joined"), "ECG"),
        (replace(WATCH, zoom=0.8, grid=None, pulse="first", rows_per_page=2), "ECG"),
    ],
)
def test_one_lead_over_rows_and_pages(printout, lead):
    assert_true_to(printout, read_pdf(printout.pdf()), (lead,), error_mv=0.03)


@cases(
    beside=Printout(medians=True, column_gap_mm=30, rhythm=("II", "V1")),
    touching=Printout(medians=True, rhythm=("II", "V1")),
    own_page=Printout(medians=True, column_gap_mm=30, rhythm=("II", "V1"), rows_per_page=3),
)
def test_median_beats_are_left_out(printout):
    assert_true_to(printout, read_pdf(printout.pdf()), ("II", "V1"))


@pytest.mark.parametrize("fonttype", [3, 42])
def test_a_figure_from_matplotlib(fonttype):
    printout = replace(SIX_BY_TWO, fs=500)
    figure = Figure(figsize=(10, 7))
    axes = figure.add_subplot(xlim=(-0.4, 10), ylim=(-16, 2))
    axes.set_xticks(np.arange(0, 10, 0.2), [])
    axes.set_yticks(np.arange(-16, 2, 0.5), [])
    axes.grid(color="pink")
    for index, lead in enumerate(TWELVE_LEADS):
        samples, base = np.arange(2500) + index // 6 * 2500, -2.8 * (index % 6)
        axes.plot(samples / 500, printout.signal[lead][samples] + base, linewidth=0.6)
        axes.text(samples[0] / 500 + 0.1, base - 0.8, lead)
    axes.set_title("25 mm/s, 10 mm/mV")
    file = io.BytesIO()
    with rc_context({"pdf.fonttype": fonttype}):
        figure.savefig(file, format="pdf")
    recording = read_pdf(file.getvalue())
    for lead in TWELVE_LEADS:
        values = read_lead(recording, lead)
        drawn = np.flatnonzero(np.isfinite(values))
        truth = np.interp(drawn / recording.fs, np.arange(5000) / 500, printout.signal[lead])
        assert len(drawn) / recording.fs == pytest.approx(5, abs=0.02)
        assert np.std(values[drawn] - truth) < 0.02


def details(*header):
    recording = read_pdf(Printout(header=header, fs=100, grid=None).pdf())
    return recording.patient_id, recording.age_years, recording.sex, recording.acquired


def test_details():
    assert details("Doe, Jane", "Patient ID:   A-4711", "03-MAR-1950 (74 yr)", "Female", "31-JAN-2024 14:05:09") == (
        "A-4711", 74, "female", datetime(2024, 1, 31, 14, 5, 9),
    )  # fmt: skip
    assert details("Sex: M Age: 61", "Printed 2024-02-02 10:00", "Recorded Feb 1, 2024 at 2:05 PM") == (
        None, 61, "male", datetime(2024, 2, 1, 14, 5),
    )  # fmt: skip


@pytest.mark.parametrize(
    "header",
    [
        ("ID: 1", "MRN: 2", "01/02/2024 10:00", "Male", "Female"),
        ("Device ID: 77", "DOB:   1985-03-04", "12:00:00", "Mann"),
        ("Patient ID: 123 456", "ID: 000000", "Age: 3 months", "2024-01-01 10:00", "2024-01-02 10:00"),
        ("Patient ID:   Room: 12", "Patient ID: DOB 01.01.1950"),
    ],
)
def test_doubtful_details_stay_empty(header):
    assert details(*header) == (None, None, None, None)


def test_identities_go_no_further():
    printout = Printout(header=("Quixby, Zelda", "Patient ID: 90817263", "DOB: 1951-06-07", "Quixby fell"))
    recording = read_pdf(replace(printout, scale_text="", fs=80).pdf())
    with pytest.raises(FormatError) as refusal:
        read_pdf(replace(printout, scale_text="Quixby 25 mm/s", pulse=None).pdf())
    assert recording.patient_id == "90817263"
    for secret in ("Quixby", "Zelda", "90817263", "1951"):
        assert secret not in repr(replace(recording, counts=recording.counts * 0)) + str(refusal.value)


def merged(*printouts, password=None):
    writer, file = pypdf.PdfWriter(), io.BytesIO()
    for printout in printouts:
        writer.append(io.BytesIO(printout.pdf()))
    if password is not None:
        writer.encrypt(password, "owner", algorithm="RC4-128")
    writer.write(file)
    return file.getvalue()


@pytest.mark.parametrize(
    ("printouts", "cause"),
    [
        ((Printout(), Printout(seed=1)), "one ECG to a file"),
        ((replace(WATCH, header=("ID: 1",)), replace(WATCH, header=("ID: 2",))), "several patients"),
        (
            [replace(TWELVE_ROWS, seed=n, header=(f"2024-01-1{n} 10:00",)) for n in (3, 4)],
            "different times",
        ),
    ],
)
def test_several_ecgs_in_a_file_are_refused(printouts, cause):
    with pytest.raises(FormatError, match=cause):
        read_pdf(merged(*printouts))


@cases(columns=Printout(), rows=TWELVE_ROWS)
def test_a_second_copy_of_a_page_adds_nothing(printout):
    recording = read_pdf(merged(printout, printout))
    assert_true_to(printout, recording)
    assert recording.n_samples == printout.duration_s * printout.fs


def test_passwords():
    assert_true_to(Printout(), read_pdf(merged(Printout(), password="")))
    with pytest.raises(FormatError, match="password"):
        read_pdf(merged(Printout(fs=50), password="secret"))


def test_scans_and_letters_are_refused():
    image = stream("\0" * 4, "/Subtype /Image /Width 2 /Height 2 /ColorSpace /DeviceGray /BitsPerComponent 8")
    with pytest.raises(FormatError, match="scan"):
        read_pdf(one_page("842 0 0 595 0 0 cm /X5 Do", image))
    with pytest.raises(FormatError, match="no ECG traces"):
        read_pdf(one_page("10 10 m 800 10 l S"))


def test_a_flat_lead_stays_flat_and_a_gap_stays_a_gap():
    signal = simulated(5, 200, 7)
    signal["V3"] = np.zeros(1000)
    printout = replace(TWELVE_ROWS, seed=7, compress=False)
    assert_true_to(printout, read_pdf(printout.pdf()))
    lines = printout.pdf().split(b"\n")
    first = next(i for i, line in enumerate(lines) if line.startswith(b"75.000 ") and line.endswith(b" l"))
    lines[first : first + 101] = [line[:-1] + b"m" for line in lines[first : first + 101]]
    missing = np.flatnonzero(np.isnan(read_lead(read_pdf(b"\n".join(lines)), "I")))
    assert missing.tolist() == list(range(400, 500))


@pytest.mark.parametrize(
    ("name", "fs", "leads", "duration_s", "beats_per_minute"),
    [
        ("ge_muse_fictitious", 500, 12, 10, 77),
        ("ge_cardiosoft_testmann", 500, 15, 5, 75),
        ("schiller", 71.43, 12, 10, 63),
    ],
)
def test_vendor_printouts(real_data, name, fs, leads, duration_s, beats_per_minute):
    recording = read_pdf((real_data / "formats" / "pdf" / f"{name}.pdf").read_bytes())
    assert (recording.fs, len(recording.leads)) == (fs, leads)
    assert recording.n_samples / fs == pytest.approx(duration_s, abs=0.02)
    lead = read_lead(recording, "V5")
    peaks, _ = find_peaks(lead, height=0.7 * lead.max(), distance=0.4 * fs)
    assert 60 * fs / np.diff(peaks).mean() == pytest.approx(beats_per_minute, abs=3)


def test_printout_with_a_truth_file(real_data):
    path = real_data / "formats" / "pdf" / "ecgtizer_00009_hr.pdf"
    recording, truth = read_pdf(path.read_bytes()), pd.read_csv(path.with_suffix(".csv"))
    for lead in TWELVE_LEADS:
        values = read_lead(recording, lead)
        drawn = np.flatnonzero(np.isfinite(values))
        # The page shows every fourth sample from the fifth on.
        assert np.corrcoef(values[drawn], truth[lead][4 * drawn + 4])[0, 1] > 0.99
        column = TWELVE_LEADS.index(lead) // 3
        assert lead == "II" or (drawn / recording.fs // 2.5 == column).all()


@pytest.mark.parametrize("joint", [None, "tick", "baseline"])
@pytest.mark.parametrize("path", ["trace", "row", "row_chunks", "row_sparse"])
@pytest.mark.parametrize(("fs", "seed"), [(125, 1), (250, 2)])
def test_no_sample_at_the_edge_of_a_column_goes_to_another_lead_or_time(fs, seed, path, joint):
    printout = Printout(fs=fs, seed=seed, path=path, joint=joint, rhythm=(), grid=None)
    recording = read_pdf(printout.pdf())
    assert recording.fs == fs
    for lead in TWELVE_LEADS:
        values = read_lead(recording, lead)
        drawn = np.flatnonzero(np.isfinite(values))
        assert np.abs(values[drawn] - printout.signal[lead][drawn]).max() < 0.02, lead
        assert len(drawn) == pytest.approx(2.5 * fs, abs=3)


@pytest.mark.parametrize("labels", ["all", "first_page"])
def test_a_report_of_many_pages_is_limited_page_by_page(labels, monkeypatch):
    monkeypatch.setattr(tokens, "MAX_STEPS", 20_000)  # enough for its font and two pages
    printout = Printout(layout="pages", duration_s=90, fs=100, rows_per_page=6, labels=labels)
    assert_true_to(printout, read_pdf(printout.pdf()), TWELVE_LEADS[:6])
    monkeypatch.setattr(tokens, "MAX_FILE_STEPS", 30_000)
    with pytest.raises(FormatError, match="over the limit"):
        read_pdf(printout.pdf())
