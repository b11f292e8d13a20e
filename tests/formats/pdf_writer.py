"""Vector PDF printouts of a simulated ECG, in the layouts and drawing styles of different producers."""

import zlib
from dataclasses import dataclass
from functools import cache

import numpy as np

from afplatform.leads import TWELVE_LEADS

CABRERA = ("aVL", "I", "-aVR", "II", "aVF", "III", *TWELVE_LEADS[6:])
WIDTH_MM, HEIGHT_MM = 297, 210
POINT = 72 / 25.4


@cache
def simulated(duration_s=10.0, fs=250.0, seed=0):
    """Twelve leads in mV with irregular beats; the limb leads obey Einthoven's law."""
    rng = np.random.default_rng(seed)
    t = np.arange(round(duration_s * fs)) / fs
    beats = np.cumsum(rng.uniform(0.55, 1.05, int(duration_s * 2) + 2)) - 0.3
    waves = [(-0.16, 0.025), (-0.025, 0.009), (0, 0.012), (0.03, 0.011), (0.26, 0.05)]
    shapes = np.array([np.exp(-0.5 * ((t[:, None] - beats - at) / wide) ** 2).sum(1) for at, wide in waves])
    low, high = [-0.1, -0.3, 0.2, -1.0, -0.3], [0.15, 0, 1.3, 0, 0.4]
    one, two, *chest = rng.uniform(low, high, (8, 5)) @ shapes + 0.03 * np.sin(
        rng.uniform(1, 30, (8, 1)) * t + rng.uniform(0, 6, (8, 1))
    )
    limbs = [one, two, two - one, -(one + two) / 2, one - two / 2, two - one / 2]
    return dict(zip(TWELVE_LEADS, limbs + chest, strict=True))


@dataclass(frozen=True)
class Printout:
    """``Printout(header=("Doe, Jane", "Patient ID: 4711")).pdf()`` plants an identity."""

    layout: str = "3x4"  # rows x columns, "watch" or "pages"
    rhythm: tuple[str, ...] = ("II",)
    order: tuple[str, ...] = TWELVE_LEADS
    rows_per_page: int = 12
    duration_s: float = 10.0
    fs: float = 200.0
    seed: int = 0
    speed: float = 25
    gain: float = 10
    chest_gain: float | None = None
    scale_text: str | None = None  # None prints the true speed and gain
    simultaneous: bool = False
    column_gap_mm: float = 0
    medians: bool = False  # the columns show one beat each
    labels: str = "all"  # all, columns, first, first_page, none
    label_offset_mm: tuple[float, float] = (1, 7)
    label_format: str = "{}"
    pulse: str | None = "row"  # row, cell, page, first, joined, end, stepped
    pulse_s: float = 0.2
    grid: str | None = "coarse"  # lines, coarse, boxes, dots, winding, squares
    path: str = (
        "trace"  # trace, row, segments, backward, chunks, curves, sparse, rounded, clipped; row_chunks...
    )
    joint: str | None = None  # each column opens with a "tick", or with a stroke from the "baseline"
    font: str = "plain"  # plain, glyphs, unicode, differences, glyph_ids
    rotate: int = 0
    sideways: bool = False  # turned on the sheet, with nothing to turn it back
    zoom: float = 1.0
    form: bool = False
    compress: bool = True
    header: tuple[str, ...] = ()
    extra: str = ""  # more content, in millimetres

    @property
    def signal(self):
        return simulated(self.duration_s, self.fs, self.seed)

    def pdf(self):
        rows = self._rows()
        pages = [rows[i : i + self.rows_per_page] for i in range(0, len(rows), self.rows_per_page)]
        font = _Font(self.font)
        return self._document([self._page(page, font, not i) for i, page in enumerate(pages)], font)

    def _rows(self):
        """Each row is a list of (lead, first sample, last sample + 1)."""
        total = round(self.duration_s * self.fs)
        if self.layout == "watch":
            step = round(250 / self.speed * self.fs)
            return [[("I", i, min(i + step, total))] for i in range(0, total, step)]
        if self.layout == "pages":  # the limb leads, 10 s to a page
            step = round(10 * self.fs)
            return [
                [(lead, i, min(i + step, total))] for i in range(0, total, step) for lead in self.order[:6]
            ]
        height, columns = map(int, self.layout.split("x"))
        edges = [round(total * c / columns) for c in range(columns + 1)]
        spans = [(0, edges[1]) if self.simultaneous else edges[c : c + 2] for c in range(columns)]
        if self.medians:
            beat = int(np.argmax(self.signal["II"][round(self.fs) : -round(self.fs)])) + round(self.fs)
            spans = [(beat - round(0.4 * self.fs), beat + round(0.6 * self.fs))] * columns
        rows = [[(self.order[c * height + r], *spans[c]) for c in range(columns)] for r in range(height)]
        return rows + [[(lead, 0, total)] for lead in self.rhythm]

    def _gain(self, lead):
        return self.chest_gain if self.chest_gain and lead.startswith("V") else self.gain

    def _page(self, rows, font, is_first):
        out = [_grid(self.grid), "0 G 0.2 w", self.extra]
        pitch = min(160 / len(rows), 35)
        for number, row in enumerate(rows):
            base, left, lines = 175 - pitch * (number + 0.6), 25.0, []
            for lead, start, stop in row:
                values = self.signal[lead.lstrip("-")] * (-1 if lead[0] == "-" else 1)
                x = left + np.arange(stop - start) * self.speed / self.fs
                lines.append(np.c_[x, base + values[start:stop] * self._gain(lead)])
                if self.joint:
                    heights = {"tick": [base + 3, base - 3], "baseline": [base]}[self.joint]
                    lines[-1] = np.r_[[(left, y) for y in heights], lines[-1]]
                if self.path == "clipped":
                    whole = left + (np.arange(len(values)) - start) * self.speed / self.fs
                    drawn = _polyline(np.c_[whole, base + values * self._gain(lead)])
                    out.append(f"q {left} 0 {x[-1] - left:.3f} 210 re W n {drawn} Q")
                if self._is_labelled(len(row), is_first, number):
                    dx, dy = self.label_offset_mm
                    out.append(font.show(self.label_format.format(lead), left + dx, base + dy))
                if self.pulse == "cell":
                    out.append(_polyline(self._pulse(left, base, lead)))
                left += (stop - start) * self.speed / self.fs + self.column_gap_mm
            pulse = self._pulse(25, base, row[0][0])
            if self.pulse == "joined":
                lines[0] = np.r_[pulse, lines[0]]
            elif self.pulse == "end":
                lines[-1] = np.r_[lines[-1], pulse + np.array([lines[-1][-1, 0] - pulse[0, 0] + 0.1, 0])]
            elif self.pulse in ("row", "stepped") or (
                not number and self.pulse in ("page", "first" * is_first)
            ):
                out.append(_polyline(pulse))
            out += _strokes(self.path, lines)
        chest = f"/{self.chest_gain:g}" if self.chest_gain else ""
        scale = f"{self.speed:g} mm/s    {self.gain:g}{chest} mm/mV"
        out.append(font.show(scale if self.scale_text is None else self.scale_text, 20, 6))
        for i, text in enumerate(self.header):
            out.append(font.show(text, 15 + 90 * (i // 4), 203 - 5 * (i % 4)))
        return "\n".join(out)

    def _is_labelled(self, columns, is_first, row):
        first = {"first": is_first and not row, "first_page": is_first}
        return {"all": True, "columns": columns > 1, "none": False, **first}[self.labels]

    def _pulse(self, right, base, lead):
        width, height = self.speed * self.pulse_s, self._gain(lead)
        top = [(0, height), (width, height)]
        if self.pulse == "stepped":
            top = [(0, self.gain), (width / 2, self.gain), (width / 2, self.gain / 2), (width, self.gain / 2)]
        return np.array([(-1, 0), (0, 0), *top, (width, 0), (width + 1, 0)]) + np.array(
            [right - width - 1.2, base]
        )

    def _document(self, contents, font):
        width, height, k = WIDTH_MM * POINT, HEIGHT_MM * POINT, POINT * self.zoom
        turn = 90 if self.sideways else self.rotate
        matrix = {
            0: (k, 0, 0, k, 0, 0),
            90: (0, k, -k, 0, height, 0),
            180: (-k, 0, 0, -k, width, height),
            270: (0, -k, k, 0, 0, width),
        }[turn]
        box = f"[0 0 {height:.2f} {width:.2f}]" if turn % 180 else f"[0 0 {width:.2f} {height:.2f}]"
        objects = ["<< /Type /Catalog /Pages 2 0 R >>", None, *font.objects(self._stream)]
        objects.append(f"<< /Title <{' '.join(self.header).encode('cp1252', 'replace').hex()}> >>")
        info, kids = len(objects), []
        for content in contents:
            resources = "/Font << /F 3 0 R >>"
            if self.form:
                form = (
                    f"/Subtype /Form /BBox [0 0 297 210] /Matrix [2 0 0 2 8 6] /Resources << {resources} >>"
                )
                objects.append(self._stream(content, form))
                resources, content = f"/XObject << /X {len(objects)} 0 R >>", "q .5 0 0 .5 -4 -3 cm /X Do Q"
            objects.append(self._stream(" ".join(f"{v:.6f}" for v in matrix) + " cm\n" + content))
            objects.append(
                f"<< /Type /Page /Parent 2 0 R /MediaBox {box} /Rotate {self.rotate} "
                f"/Resources << {resources} >> /Contents {len(objects)} 0 R >>"
            )
            kids.append(f"{len(objects)} 0 R")
        objects[1] = f"<< /Type /Pages /Count {len(kids)} /Kids [{' '.join(kids)}] >>"
        return pdf_file(objects, f"/Info {info} 0 R")

    def _stream(self, text, entries=""):
        return stream(text, entries, self.compress)


def stream(text, entries="", compress=True):
    data = zlib.compress(text.encode("latin-1"), 1).decode("latin-1") if compress else text
    return (
        f"<< {entries} {'/Filter /FlateDecode' * compress} /Length {len(data)} >>\nstream\n{data}\nendstream"
    )


def pdf_file(objects, trailer=""):
    """A PDF of these objects, numbered from 1; the first is the catalogue."""
    text, offsets = "%PDF-1.4\n", []
    for number, body in enumerate(objects, 1):
        offsets.append(len(text))
        text += f"{number} 0 obj\n{body}\nendobj\n"
    table = "".join(f"{offset:010} 00000 n \n" for offset in offsets)
    size = len(objects) + 1
    end = f"trailer\n<< /Size {size} /Root 1 0 R {trailer} >>\nstartxref\n{len(text)}\n%%EOF\n"
    return f"{text}xref\n0 {size}\n0000000000 65535 f \n{table}{end}".encode("latin-1")


def one_page(content, *xobjects, pages=1):
    """A page with this content, which can draw the given objects as /X5, /X6 and so on."""
    names = " ".join(f"/X{n} {n} 0 R" for n in range(5, 5 + len(xobjects)))
    page = (
        f"<< /Type /Page /MediaBox [0 0 842 595] /Contents 4 0 R /Resources << /XObject << {names} >> >> >>"
    )
    tree = f"<< /Type /Pages /Count {pages} /Kids [{'3 0 R ' * pages}] >>"
    return pdf_file(["<< /Type /Catalog /Pages 2 0 R >>", tree, page, stream(content), *xobjects])


def _polyline(points):
    first, *rest = (f"{x:.3f} {y:.3f}" for x, y in np.asarray(points).tolist())
    return f"{first} m\n" + "".join(f"{point} l\n" for point in rest) + "S"


def _strokes(style, lines):
    if style.startswith("row"):
        return _strokes(style[4:], [np.concatenate(lines)])
    out = []
    for line in lines if style != "clipped" else ():
        if style in ("segments", "backward"):
            out += [
                _polyline(line[i : i + 2][:: 1 if style == "segments" else -1]) for i in range(len(line) - 1)
            ]
        elif style == "chunks":
            out += [_polyline(chunk) for chunk in np.array_split(line, len(line) // 100)]
        elif style == "curves":
            slope = np.gradient(line, axis=0) / 3
            controls = np.c_[line[:-1] + slope[:-1], line[1:] - slope[1:], line[1:]]
            curves = "".join(" ".join(f"{v:.3f}" for v in row) + " c\n" for row in controls.tolist())
            out.append(f"{line[0, 0]:.3f} {line[0, 1]:.3f} m\n{curves}S")
        elif style == "sparse":
            y = np.rint(line[:, 1] * 24) / 24
            out.append(_polyline(np.c_[line[:, 0], y][np.r_[True, np.abs(np.diff(y, 2)) > 1e-6, True]]))
        else:
            out.append(_polyline(np.rint(line * 11.81) / 11.81 if style == "rounded" else line))
    return out


@cache
def _grid(style):
    step = 1 if style in ("lines", "boxes") else 5
    xs, ys = range(10, 291, step), range(10, 181, step)
    if style in ("lines", "coarse"):
        marks = [f"{x} 10 m {x} 180 l S" for x in xs] + [f"10 {y} m 290 {y} l S" for y in ys]
    elif style == "boxes":
        marks = [f"{x} 10 .1 170 re f" for x in xs] + [f"10 {y} 280 .1 re f" for y in ys]
    elif style == "dots":
        marks = [f"{x} {y} m {x + 0.1} {y} l S" for x in xs for y in ys]
    elif style == "squares":
        marks = [f"{x} {y} 5 5 re S" for x in xs for y in ys]
    elif style == "winding":
        upright = [(x, y) for i, x in enumerate(xs) for y in (10, 180)[:: 1 - 2 * (i % 2)]]
        level = [(x, y) for i, y in enumerate(ys) for x in (10, 290)[:: 1 - 2 * (i % 2)]]
        marks = [_polyline(upright), _polyline(level)]
    else:
        marks = []
    return "q 1 .7 .7 RG 1 .7 .7 rg .1 w\n" + "\n".join(marks) + "\nQ"


class _Font:
    """Courier at 3 mm, so every glyph is 1.8 mm wide. Subsets number their glyphs in order of use."""

    def __init__(self, style):
        self.style, self.codes = style, {}

    def show(self, text, x, y):
        if self.style == "glyphs":
            return "\n".join(
                self._run(letter, x + 1.8 * i, y) for i, letter in enumerate(text) if letter != " "
            )
        return self._run(text, x, y)

    def _run(self, text, x, y):
        if self.style in ("unicode", "differences"):
            digits = 4 if self.style == "unicode" else 2
            code = "".join(f"{self.codes.setdefault(c, len(self.codes) + 1):0{digits}x}" for c in text)
        elif self.style == "glyph_ids":
            code = "".join(f"{ord(letter) - 29:04x}" for letter in text)
        else:
            code = text.encode("cp1252").hex()
        return f"BT /F 3 Tf {x:.2f} {y:.2f} Td <{code}> Tj ET"

    def objects(self, make_stream):
        """Objects 3 and 4."""
        pairs = "\n".join(f"<{code:04x}> <{ord(letter):04x}>" for letter, code in self.codes.items())
        mapping = make_stream(f"{len(self.codes)} beginbfchar\n{pairs}\nendbfchar")
        if self.style in ("unicode", "glyph_ids"):
            entries = "/Subtype /Type0 /Encoding /Identity-H /DescendantFonts [<< /DW 600 >>]"
            entries += " /ToUnicode 4 0 R" * (self.style == "unicode")
        elif self.style == "differences":
            names = " ".join(f"/uni{ord(letter):04X}" for letter in self.codes)
            entries = f"/Subtype /Type1 /Encoding << /Differences [1 {names}] >>"
        else:
            entries = "/Subtype /Type1 /Encoding /WinAnsiEncoding"
        return [f"<< /Type /Font /BaseFont /Courier {entries} >>", mapping]
