"""Rows of packed bits: bit i is bit (i mod 8) of byte (i div 8), least significant first."""

import numpy as np

from ..arrays import Array, Bytes, Ints
from ..threads import spans

_CHUNK_BYTES = 1 << 17


def pack(bits: Array) -> Bytes:
    return np.packbits(bits, axis=-1, bitorder="little")


def unpack(rows: Bytes, count: int | None = None) -> Bytes:
    return np.unpackbits(rows, axis=-1, count=count, bitorder="little")


def row_counts(rows: Bytes) -> Ints:
    """The number of set bits in each row."""
    words = rows.view(np.uint64) if rows.shape[1] % 8 == 0 and rows.flags.c_contiguous else rows
    ones = np.bitwise_count(words)
    # Narrow sums are faster. A stretch of 1,000 words cannot overflow 16 bits.
    whole = ones.shape[1] // 1000 * 1000
    counts: Ints = ones[:, whole:].sum(axis=1, dtype=np.uint16).astype(np.int64)
    if whole:
        stretches = ones[:, :whole].reshape(len(ones), whole // 1000, 1000)
        counts += stretches.sum(axis=2, dtype=np.uint16).sum(axis=1, dtype=np.int64)
    return counts


def column_counts(rows: Bytes) -> Ints:
    """For each bit position, the number of rows in which it is set."""
    height, width = rows.shape
    fold = min(4096 // width, height // 16)
    if fold > 1:
        # NumPy adds long rows much faster than short ones, so lay several side by side.
        whole = height - height % fold
        folded = column_counts(rows[:whole].reshape(-1, fold * width))
        counts: Ints = folded.reshape(fold, -1).sum(axis=0) + column_counts(rows[whole:])
        return counts
    counts = np.zeros(8 * width, np.int64)
    for columns in spans(width, _CHUNK_BYTES // 16):
        for band in spans(height, 255):
            counts[8 * columns.start : 8 * columns.stop] += _add_bits(rows[band, columns])
    return counts


def _add_bits(rows: Bytes) -> Bytes:
    """Column counts of at most 255 rows.

    A full adder turns three packed rows into a sum row and a carry row of twice the weight, so
    only a few rows are left to unpack.
    """
    total = np.zeros(8 * rows.shape[1], np.uint8)
    weight = 1
    while len(rows):
        carries = []
        while len(rows) >= 6:
            third = len(rows) // 3
            a, b, c = rows[:third], rows[third : 2 * third], rows[2 * third : 3 * third]
            either = a ^ b
            carries.append((a & b) | (either & c))
            rows = np.concatenate([either ^ c, rows[3 * third :]])
        total += unpack(rows).sum(axis=0, dtype=np.uint8) * np.uint8(weight)
        rows = np.concatenate(carries) if carries else rows[:0]
        weight *= 2
    return total
