"""Text exports with several channels, from wearables, and with awkward times."""

import csv
import io
import re
from dataclasses import replace

import numpy as np
import pytest

from afplatform.errors import FormatError
from afplatform.formats import ReadOptions, discover, read_source
from tests.formats.reading import assert_holds, millivolts, read, records
from tests.formats.writers import Identity, simulated_ecg
from tests.formats.writers.recorders import (
    biopac,
    labchart,
    muse_text,
    opensignals,
    plux_device,
    rows,
    withings,
)

ECG = simulated_ecg(duration_s=4, fs=300, leads=["ECG"])
POLAR = simulated_ecg(duration_s=30, fs=130, leads=["ECG"])
N = ECG.counts.shape[1]
COUNT, ZERO = np.arange(N), np.zeros(N, int)


@pytest.fixture
def save(tmp_path):
    def save(lines, name="a.txt", encoding="utf-8", end="\n"):
        (tmp_path / name).write_bytes((end.join(lines) + end).encode(encoding))
        return tmp_path / name

    return save


def raw(bits, supply_v, gain):
    return np.rint((ECG.millivolts[0] / 1000 * gain / supply_v + 0.5) * 2**bits).astype(int)


PLUX = opensignals([plux_device(["EDA", "ECG"], 300)], COUNT, COUNT // 100 % 2, ZERO + 9, raw(16, 3, 1019))


def through_a_spreadsheet(lines, separator):
    """Padded to one width, and with a decimal comma beside semicolons."""
    table, text = [line.split("\t") for line in lines], io.StringIO()
    if separator == ";":
        table = [[c if "{" in c else re.sub(r"(?<=\d)\.(?=\d)", ",", c) for c in row] for row in table]
    width = max(map(len, table))
    csv.writer(text, delimiter=separator).writerows(row + [""] * (width - len(row)) for row in table)
    return text.getvalue().splitlines()


@pytest.mark.parametrize(
    "lines", [PLUX, labchart(ECG), biopac(ECG)], ids=["opensignals", "labchart", "biopac"]
)
@pytest.mark.parametrize(
    ("separator", "encoding", "end"),
    [("", "utf-8", "\n"), ("", "utf-16", "\r\n"), (",", "utf-8-sig", "\r"), (";", "cp1252", "\r\n")],
)
def test_the_channel_named_ecg_is_read_as_the_header_says(lines, separator, encoding, end, save):
    path = save(through_a_spreadsheet(lines, separator) if separator else lines, encoding=encoding, end=end)
    assert records(path.parent) == ["a"]
    recording = read(path, units="V")
    assert (recording.leads, recording.fs, recording.warnings) == (("ECG",), 300, ())
    assert recording.acquired == Identity().acquired
    np.testing.assert_allclose(millivolts(recording), ECG.millivolts, atol=3e-5)
    assert "Zzyzx" not in repr(recording)


def test_bitalino_has_its_own_scale_and_a_counter_that_shows_lost_samples(save):
    kept = np.setdiff1d(COUNT, range(510, 515))
    columns = [COUNT % 16, ZERO, ZERO, ZERO, ZERO, raw(10, 3.3, 1100)]
    lines = opensignals([plux_device(["ECGBIT"], 300, "bitalino_rev", 10)], *(c[kept] for c in columns))
    expected = ECG.millivolts
    expected[0, 510:515] = np.nan
    np.testing.assert_allclose(millivolts(read(save(lines))), expected, atol=1.5e-3)


def test_opensignals_of_two_devices_converted_or_of_an_unknown_one(save):
    devices = [plux_device(["ECG"], 300, bits=12, position=1), plux_device(["EMG"], 300)]
    lines = opensignals(devices, COUNT, ZERO, ZERO, COUNT, ZERO, raw(12, 3, 1019))
    np.testing.assert_allclose(millivolts(read(save(lines))), ECG.millivolts, atol=4e-4)
    converted = opensignals([plux_device(["ECG"], 300, convertedValues=1)], COUNT, ZERO, ECG.millivolts[0])
    assert_holds(read(save(converted)), ECG)
    with pytest.raises(FormatError, match="scale is not known"):
        read(save(opensignals([plux_device(["ECG"], 300, "other")], COUNT, ZERO, ZERO)))


@pytest.mark.parametrize(
    ("lines", "listed", "choice"),
    [
        (labchart(ECG, ("Channel 1", "Channel 2")), "2 (Channel 1), 3 (Channel 2)", "channel 2"),
        (labchart(ECG, ("Pressure", "Zzyzxfamily")), "2 (Pressure), 3 (...)", 3),
        (biopac(ECG, ("Analog input", "Analog input")), "3 (CH40 Analog input)", "CH40"),
        (opensignals([plux_device(["RAW"], 300)], COUNT, ZERO, raw(16, 3, 1019)), "3 (CH1 RAW)", "CH1"),
        (
            ["t,ch1 (V),ch2 (mV)", *rows(COUNT / 300, ZERO, *ECG.millivolts, separator=",")],
            "3 (ch2)",
            ["ch2"],
        ),
        (["t\tResp\tValue (mV)", *rows(COUNT / 300, ZERO, *ECG.millivolts)], "2 (Resp), 3 (Value)", "3"),
    ],
    ids=["labchart", "a name", "biopac", "opensignals", "csv", "beside another sensor"],
)
def test_where_nothing_names_the_ecg_the_user_chooses(lines, listed, choice, save):
    for wrong in (None, "CH9"):
        with pytest.raises(FormatError, match=f"--channels.*{re.escape(listed)}"):
            read(save(lines), channels=wrong)
    np.testing.assert_allclose(millivolts(read(save(lines), channels=choice)), ECG.millivolts, atol=3e-5)


def test_a_number_meant_for_other_files_does_not_overrule_a_name(save):
    recording = read(save(labchart(ECG)), channels=2)
    assert_holds(recording, ECG)
    assert "--channels does not apply" in recording.warnings[0]


def test_each_block_of_labchart_is_a_record(save):
    slower = simulated_ecg(seed=1, duration_s=3, fs=200, leads=["ECG"])
    first = labchart(ECG)
    first[7] += "\t#* Dose 1"
    first[900] += "\t#2 Zzyzxfamily, 3"
    sources = discover([save([*first, *labchart(slower, timed=False, unit="µV")], encoding="cp1252")]).sources
    assert [source.record for source in sources] == ["a/1", "a/2"]
    for source, ecg in zip(sources, (ECG, slower), strict=True):
        assert_holds(read_source(source), ecg)


@pytest.mark.parametrize(("time_unit", "per_s"), [("min", 1 / 60), ("milliSec", 1000), ("", 1)])
def test_biopac_with_coarse_times_or_none(time_unit, per_s, save):
    assert_holds(read(save(biopac(ECG, time_unit=time_unit, per_s=per_s))), ECG)


def test_biopac_cut_short_or_with_a_slower_ecg(save):
    assert read(save(biopac(ECG)[:-9])).warnings == ("it has fewer samples than its header announces",)
    lines = biopac(ECG, announced=N // 2)
    lines[-N // 2 :] = [line.rsplit("\t", 2)[0] + "\t\t" for line in lines[-N // 2 :]]
    with pytest.raises(FormatError, match="fewer samples than its other channels"):
        read(save(lines))


def test_muse_text(save):
    twelve = simulated_ecg()
    recording = read(save(muse_text(twelve), end="\r\n"))
    assert_holds(recording, twelve)
    assert ["usual" in warning for warning in recording.warnings] == [True, True]
    eight = simulated_ecg(fs=250, leads=["I", "II", *twelve.leads[6:]])
    both = save(["Median signal: 2 X 8", *["1 " * 8] * 2, *muse_text(eight)])
    assert_holds(read(both, fs=250), eight)
    with pytest.raises(FormatError, match="--fs"):
        read(both)
    with pytest.raises(FormatError, match="truncated"):
        read(save(muse_text(twelve)[:-1]))


def test_each_row_of_withings_is_a_record_named_by_its_time(save):
    other = simulated_ecg(seed=1, duration_s=130, fs=300, leads=["I"])  # past csv's usual limit on a cell
    lines = withings(("2024-01-02 10:00:00", other), ("2024-01-01 09:30:00", ECG))
    first, second, cut = discover([save([*lines, lines[2][:40] + 'x"'], "signal.csv")]).sources
    assert (first.record, second.record) == ("signal/20240102T100000", "signal/20240101T093000")
    assert_holds(read_source(first, ReadOptions(units="mV")), other)
    assert_holds(read_source(second), replace(ECG, leads=("I",)))
    with pytest.raises(FormatError, match="not a list of numbers"):
        read_source(cut)
    assert_holds(read(save(withings(("2024-01-01", ECG), position=3))), ECG)


def test_polar_from_either_app(save):
    times_ns = 1_704_164_645_000_000_000 + np.arange(3900) * 10**9 // 130
    lines = rows(times_ns, *POLAR.millivolts, separator=",")
    lines[::108] = [line + ",72,833" for line in lines[::108]]
    recording = read(save(["time,ecg,hr,rr,marker", *lines], "a.csv"))
    assert_holds(recording, POLAR)
    assert (recording.device, recording.warnings) == ("Polar H10", ())
    phone = [f"2024-01-02T03:04:{index // 73 * 73 / 130:06.3f}" for index in range(3900)]
    lines = rows(phone, times_ns, np.arange(3900) / 0.13, *POLAR.counts * 5, separator=";")
    assert_holds(read(save(["Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]", *lines])), POLAR)


@pytest.mark.parametrize(
    "header",
    ["Timestamp,Sample", "Timestamp (ms),Count", "Timestamp_ms,Value,RelativeTime,12.5,UTC,2024-01-01"],
)
def test_movesense_needs_its_unit(header, save):
    path = save([header, *rows(1_700_000_000_000 + COUNT * 1000 // 300, *ECG.counts, separator=",")], "a.csv")
    assert records(path.parent) == ["a"]
    with pytest.raises(FormatError, match="--units"):
        read(path)
    assert_holds(read(path, units="5uV"), ECG)


def timed(save, times, ecg, name="time", kept=slice(None)):
    return save([f"{name}\tECG (mV)", *rows(np.asarray(times)[kept], ecg.millivolts[0, kept])])


@pytest.mark.parametrize("size", [8, 16, 73])
@pytest.mark.parametrize("kind", ["first", "last", "late", "blank", "lost"])
def test_a_time_for_each_packet(size, kind, save):
    packet, kept = (np.arange(3900) + 3) // size, np.ones(3900, bool)
    times_ms = 5000 + (packet + (kind == "last")) * size / 0.13
    if kind == "late":
        times_ms += np.random.default_rng(size).uniform(0, 45, 3900)[packet]
    times = np.rint(times_ms).astype(int).astype(str)
    if kind == "blank":
        times[1:][np.diff(packet) == 0] = ""
    if kind == "lost":
        kept = ~np.isin(packet, [7, 20, 21])
    recording = read(timed(save, times, POLAR, "timestamp_ms", kept))
    assert_holds(recording, POLAR, np.where(kept, POLAR.millivolts, np.nan))


def test_times_in_whole_seconds(save):
    assert_holds(read(timed(save, (np.arange(3900) + 50) // 130, POLAR)), POLAR)


@pytest.mark.parametrize("fs", [100, 130, 250, 500, 1000])
def test_minutes_without_a_unit_are_not_taken_for_seconds(fs, save):
    ecg = simulated_ecg(duration_s=4, fs=fs, leads=["ECG"])
    minutes = np.round(np.arange(4 * fs) / fs / 60, 7)
    with pytest.raises(FormatError, match="unit of its time column is unclear"):
        read(timed(save, minutes, ecg))
    assert read(timed(save, minutes, ecg), fs=fs).warnings == ()
    assert_holds(read(timed(save, minutes, ecg, "time (min)")), ecg)


def test_a_fast_rate_that_can_only_be_in_seconds(save):
    assert read(timed(save, COUNT / 10_000, ECG)).fs == 10_000


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "gbk", "shift_jis"])
def test_full_width_brackets(encoding, save):
    header = "time(s),II (mV)".translate({ord("("): 0xFF08, ord(")"): 0xFF09})
    path = save([header, *rows(COUNT / 300, *ECG.millivolts, separator=",")], encoding=encoding)
    assert_holds(read(path), replace(ECG, leads=("II",)))


def test_an_accelerometer_is_no_frank_lead(save):
    with pytest.raises(FormatError, match="unit other than"):
        read(save(["t\tX [mg]\tY [mg]", *rows(COUNT / 300, *ECG.counts, ZERO)]), units="uV")


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["ECG (mV)", *map(str, COUNT / 300)], "only rises"),
        ([*PLUX[:3], *(line[:-4] + "," + line[-4:] for line in PLUX[3:])], "not whole numbers"),
        ([*labchart(ECG)[:7], *(line + "\t0" for line in labchart(ECG)[7:])], "more columns"),
        (["time_us\tECG (mV)", *rows(COUNT * 3, *ECG.millivolts)], "333333 Hz"),
    ],
    ids=["times", "thousands", "markers", "unit"],
)
def test_columns_that_cannot_be_what_the_header_says(lines, cause, save):
    with pytest.raises(FormatError, match=cause):
        read(save(lines), fs=300)


def test_a_column_of_remarks_beside_labchart_is_no_channel(save):
    assert_holds(read(save([line + "\tchecked" for line in labchart(ECG)])), ECG)


@pytest.mark.parametrize(("timed", "step"), [(True, 5), (False, 1)])
def test_a_slower_or_computed_channel_does_not_shift_the_columns(timed, step, save):
    lines = labchart(ECG, timed=timed)
    lines[4:6] = [lines[4] + "\tRate", lines[5] + "\t*"]
    lines[7:] = [line + ("\t" if index % step else "\t70") for index, line in enumerate(lines[7:])]
    assert_holds(read(save(lines)), ECG)


@pytest.mark.parametrize("name", ["{}", "Sample{}", "ECG_{}"])
def test_a_packet_of_samples_in_each_row(name, save):
    packets, kept = ECG.counts.reshape(-1, 16), np.arange(N // 16) != 30
    header = ",".join(["timestamp_ms", *map(name.format, range(16))])
    lines = rows((9000 + COUNT[::16] * 1000 // 300)[kept], *packets[kept].T, separator=",")
    expected = np.where(np.repeat(kept, 16), ECG.millivolts, np.nan)
    assert_holds(read(save([header, *lines]), units="5uV"), ECG, expected)


@pytest.mark.parametrize("name", ["ch{}", "V{}"])
def test_numbered_columns_are_not_the_leads_ch5_or_v1(name, save):
    twelve = simulated_ecg(duration_s=2, fs=300)
    path = save(
        ["\t".join(["time", *map(name.format, range(1, 13))]), *rows(COUNT[:600] / 300, *twelve.millivolts)]
    )
    with pytest.raises(FormatError, match="nothing in it names the ECG"):
        read(path, units="mV")
    assert_holds(read(path, units="mV", lead_names="standard"), twelve)


def test_thousands_with_a_point_are_not_read_as_fractions(save):
    lines = [f"{count:,}".replace(",", ".") for count in ECG.counts[0] * 10]
    with pytest.raises(FormatError, match="thousands"):
        read(save(["ECG (uV)", *lines]), fs=300)
    offset = np.round(ECG.millivolts + 2, 3)
    offset[0, 9] = 999
    assert_holds(read(save(["ECG (mV)", *rows(*offset)]), fs=300), ECG, offset)


@pytest.mark.parametrize("name", ["ecg_u_v", "Ecg U V", "ECG\uff08微伏\uff09"])
def test_a_prefix_apart_from_its_unit(name, save):
    assert_holds(read(save([name, *rows(*ECG.counts * 5)]), fs=300), ECG)


def test_times_that_count_from_polars_epoch_or_from_a_sensors_start(save):
    times_ns = 599_616_000 * 10**9 + np.arange(3900) * 10**9 // 130
    assert_holds(read(save(["time,ecg,hr,rr", *rows(times_ns, *POLAR.millivolts, separator=",")])), POLAR)
    with pytest.raises(FormatError, match="unit of its time column is unclear"):
        read(timed(save, 10**9 + np.arange(3900) * 8, POLAR))


def test_a_heart_rate_above_the_samples_is_compared(save):
    path = save(["Average heart rate,75 bpm", "ECG (mV)", *rows(*POLAR.millivolts)])
    assert read(path, fs=130).warnings == ()
    assert "the file gives 75 bpm" in read(path, fs=260).warnings[0]
