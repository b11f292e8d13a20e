"""The Huffman codes of SCP-ECG: the standard's own table, or tables from the file."""

import struct
from typing import NamedTuple

import numpy as np

from afplatform.formats.scp.sections import damaged

_USE_DEFAULT = 19999
_ENTRY = struct.Struct("<BBBhI")  # prefix bits, all bits, mode, value, prefix with its first bit lowest


class Code(NamedTuple):
    value: int
    literal_bits: int = 0  # if not 0, the value follows the prefix in two's complement
    switches: bool = False  # the value is the number of the table to go on with


Table = dict[str, Code]


def default_table() -> Table:
    table = {"0": Code(0), "1111111110": Code(0, 8), "1111111111": Code(0, 16)}
    for size in range(1, 9):
        table |= {"1" * size + "00": Code(size), "1" * size + "01": Code(-size)}
    return table


def read_tables(body: bytes) -> list[Table]:
    """The tables of section 2."""
    n_tables = int.from_bytes(body[:2], "little")
    if n_tables == _USE_DEFAULT:
        return [default_table()]
    tables, offset = [], 2
    for _ in range(n_tables):
        start = offset + 2
        offset = start + _ENTRY.size * int.from_bytes(body[offset:start], "little")
        if offset > len(body):
            raise damaged("a Huffman table is cut short")
        table = {}
        for prefix_bits, all_bits, mode, value, prefix in _ENTRY.iter_unpack(body[start:offset]):
            literal_bits = max(all_bits - prefix_bits, 0)
            if prefix_bits > 32 or literal_bits > 32 or not prefix_bits + literal_bits:
                raise damaged("a Huffman code has an impossible length")
            table[f"{prefix:032b}"[::-1][:prefix_bits]] = Code(value, literal_bits, switches=mode == 0)
        tables.append(table)
    return tables


class Decoder:
    def __init__(self, tables: list[Table]) -> None:
        self._tables = [(table, sorted({len(prefix) for prefix in table})) for table in tables]

    def decode(self, data: bytes, count: int) -> np.ndarray:
        """Up to ``count`` values: fewer if the data ends, or stops making sense, before that."""
        return self.decode_with_rest(data, count)[0]

    def decode_with_rest(self, data: bytes, count: int) -> tuple[np.ndarray, str]:
        """As `decode`, with the bits that follow the last value."""
        if not self._tables:
            words = np.frombuffer(data, "<i2", min(count, len(data) // 2))
            return words.astype(np.int64), _bits(data[words.nbytes :])
        bits = _bits(data)
        table, lengths = self._tables[0]
        values: list[int] = []
        position = 0
        while len(values) < count:
            for length in lengths:
                if code := table.get(bits[position : position + length]):
                    break
            else:
                break
            value, literal_bits, switches = code
            position += length + literal_bits
            if position > len(bits):
                break
            if switches:
                if not 1 <= value <= len(self._tables):
                    raise damaged("a Huffman code switches to a table that is not there")
                table, lengths = self._tables[value - 1]
            elif literal_bits:
                literal = int(bits[position - literal_bits : position], 2)
                values.append(literal - (literal >> (literal_bits - 1) << literal_bits))
            else:
                values.append(value)
        return np.array(values, np.int64), bits[position:]


def _bits(data: bytes) -> str:
    return f"{int.from_bytes(data):0{8 * len(data)}b}" if data else ""


def undo_differences(values: np.ndarray, order: int) -> np.ndarray:
    """The first ``order`` values are samples; the rest are differences of that order."""
    if order == 2 and len(values) > 1:
        values = np.r_[values[0], np.cumsum(np.r_[values[1] - values[0], values[2:]])]
    return np.cumsum(values) if order else values
