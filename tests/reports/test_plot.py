import numpy as np
import pytest

import afplatform
from afplatform.datasets.simulated import write_wfdb
from afplatform.leads import TWELVE_LEADS
from tests.measuring.drawn import drawn_record


def test_the_beats_are_marked_where_they_are(tmp_path):
    ecg = afplatform.simulate("af", fs=250, duration_s=30, seed=1)
    write_wfdb(tmp_path / "a$b", ecg.signal, 250)
    figure = afplatform.plot(
        tmp_path / "a$b.hea", start_s=10, duration_s=6, transforms=["stft", "choi-williams"]
    )
    paper, atrial, *_ = figure.axes
    expected_s = ecg.peaks[(ecg.peaks >= 2500) & (ecg.peaks < 4000)] / 250
    np.testing.assert_allclose(paper.lines[1].get_xdata(), expected_s, atol=0.01)
    assert np.corrcoef(atrial.lines[0].get_ydata()[::2], ecg.atrial[2500:4000])[0, 1] > 0.6
    assert [axes.get_ylabel() for axes in figure.axes[:4]] == ["mV", "mV", "Hz", "Hz"]


@pytest.mark.parametrize(
    ("record", "name", "start"),
    [("A/000", "f.png", b"\x89PNG"), ("flat", "f.svg", b"<?xml"), ("gappy", "f.pdf", b"%PDF")],
)
def test_stored_records_are_drawn_in_each_format(rhythms, tmp_path, record, name, start):
    afplatform.plot(rhythms.store, record=record, out=tmp_path / name, transforms="gft")
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "--record"),
        ({"record": "nobody"}, "no record 'nobody'"),
        ({"record": "A/000", "start_s": 99}, "lasts 14 s"),
        ({"record": "A/000", "transforms": "wavelet"}, "unknown transform"),
        ({"record": "A/000", "out": "f.gif"}, ".png or .svg or .pdf"),
    ],
)
def test_mistakes_are_named(rhythms, options, message):
    with pytest.raises(afplatform.AfplatformError, match=message):
        afplatform.plot(rhythms.store, **options)


def test_twelve_leads_are_drawn_to_scale_as_the_standard_page():
    record = drawn_record()
    [page] = afplatform.plot(record).axes
    traces = [line for line in page.lines if line.get_gid()]
    assert [line.get_gid() for line in traces] == [*TWELVE_LEADS, "II"]
    v4, strip = traces[9], traces[12]
    assert v4.get_xdata()[0] - strip.get_xdata()[0] == pytest.approx(7.5 * 25)
    assert np.ptp(v4.get_ydata()) == pytest.approx(1.1 * 10, abs=0.5)
    bands = [shaded for shaded in page.collections if shaded.get_label() == "QRS"][-1].get_paths()
    onsets_s = [(band.vertices[:, 0].min() - strip.get_xdata()[0]) / 25 for band in bands]
    np.testing.assert_allclose(onsets_s, 0.4 + 0.9 * np.arange(11), atol=0.012)
    assert f"QT {afplatform.measure(record)['qt_ms'][0]:.0f} ms" in "".join(t.get_text() for t in page.texts)


def test_one_lead_of_twelve_has_its_waves_shaded():
    paper = afplatform.plot(drawn_record(fs=250), lead="V5", start_s=2, duration_s=3).axes[0]
    [bands] = [shaded.get_paths() for shaded in paper.collections if shaded.get_label() == "QRS"]
    np.testing.assert_allclose([band.vertices[:, 0].min() for band in bands], [2.2, 3.1, 4, 4.9], atol=0.012)


def page_text(record, **options):
    return " ".join(text.get_text() for text in afplatform.plot(record, **options).axes[0].texts)


def test_the_page_gives_no_intervals_for_leads_that_cannot_be_read():
    record = drawn_record()
    assert "Quality acceptable" in page_text(record)
    text = page_text(record | {"signal": 1000 * record["signal"]})
    assert "QRS none" in text
    assert "Quality unacceptable; no ECG can be read" in text


def test_the_page_begins_where_the_signal_does_unless_told():
    record = drawn_record(fs=250, duration_s=25)
    record["signal"][:, :3000] = np.nan
    assert "From 12 s" in page_text(record)
    assert "From 14 s" in page_text(record, start_s=14)


@pytest.mark.parametrize(
    ("options", "panels", "span_s"),
    [({"lead": "II"}, 2, 10), ({"duration_s": 4}, 2, 4), ({"transforms": "stft", "fmax_hz": 25}, 3, 10)],
)
def test_twelve_leads_are_drawn_as_one_when_more_is_asked(options, panels, span_s):
    figure = afplatform.plot(drawn_record(fs=250, duration_s=14), start_s=2, **options)
    assert [axes.get_ylabel() for axes in figure.axes[:panels]] == ["mV", "mV", "Hz"][:panels]
    assert "lead II" in figure.axes[0].get_title("left")
    assert figure.axes[0].get_xlim() == pytest.approx((2, 2 + span_s))
