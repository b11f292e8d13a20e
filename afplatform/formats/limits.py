"""How large an input may be. docs/formats.md states these figures."""

from afplatform.errors import FormatError

MIB = 1 << 20
GIB = 1 << 30

FILE_BYTES = 16 * GIB
DOCUMENT_BYTES = 256 * MIB  # XML, PDF and SCP-ECG, which are parsed whole
HEADER_BYTES = 4 * MIB
SAMPLES = 1 << 32  # over all leads: 7 days of 12 leads at 500 Hz are 3.6e9
PACKED_SAMPLES = 1 << 23  # in SCP-ECG and Philips XLI, whose codes can expand a thousandfold
CHANNELS = 1024
MFER_BLOCKS = 500_000  # waveforms times their channels
XML_NODES = 4_000_000  # elements and attributes
XML_DEPTH = 200

ZIP_DEPTH = 3
ZIP_MEMBERS = 2_000_000
NESTED_ZIP_BYTES = GIB  # a zip in a zip is held in memory
ZIP_RATIO = 200
ZIP_RATIO_FROM_BYTES = 64 * MIB  # a small flat signal rightly packs a thousandfold

GAP_RATIO = 20
GAP_RATIO_FROM_SAMPLES = 1 << 26


def describe_bytes(size: int) -> str:
    return f"{size / GIB:.4g} GiB" if size >= GIB else f"{size / MIB:.4g} MiB"


def check_bytes(size: int, limit: int) -> None:
    if size > limit:
        raise FormatError(
            f"it is {describe_bytes(size)}, past the limit of {describe_bytes(limit)} for such a file; "
            "export it in shorter parts"
        )


def check_channels(count: int) -> None:
    if count > CHANNELS:
        raise FormatError(f"it has more than {CHANNELS} channels; export only the ECG leads")


def check_packed_samples(total: int) -> None:
    if total > PACKED_SAMPLES:
        raise FormatError(
            f"it announces more than {PACKED_SAMPLES:,} samples, the limit for this format; "
            "export it as EDF or in shorter parts"
        )


def check_samples(total: float, recorded: float | None = None) -> None:
    """Refuse ``total`` samples before they are allocated; only ``recorded`` of them are not gap."""
    if not total <= SAMPLES:
        raise FormatError(f"it has more than {SAMPLES:,} samples; export it in shorter parts")
    if recorded is not None and total > max(GAP_RATIO_FROM_SAMPLES, GAP_RATIO * recorded):
        raise FormatError(
            f"its gaps are over {GAP_RATIO} times as long as its signal; export each stretch on its own"
        )
