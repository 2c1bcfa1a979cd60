"""The CRC-32 of each page of an array, from pieces that different ranks hold."""

import zlib

import numpy as np

from .._parallel.layout import Consecutive, by_peer
from .._parallel.peers import deliver
from .._parallel.rows import RowLayout
from .._types import Array

PAGE = 2**16  # bytes under one checksum


def page_checksums(data: Array) -> list[int]:
    return [zlib.crc32(data[i : i + PAGE].data) for i in range(0, len(data), PAGE)]


def contributions(data: Array, offset: int, total: int) -> dict[int, int]:
    """For each page that these bytes touch, a term of the XOR that is its checksum.

    A CRC is affine over GF(2): crc(a ^ b) = crc(a) ^ crc(b) ^ crc(zeros), for equal lengths. So a
    piece's term is the CRC of the page with zeros outside the piece, and each piece but the
    page's first also adds crc(zeros).
    """
    terms = {}
    for page in range(offset // PAGE, -(-(offset + len(data)) // PAGE)):
        start, stop = page * PAGE - offset, min((page + 1) * PAGE, total) - offset
        crc = zlib.crc32(data[max(start, 0) : stop].data, zlib.crc32(bytes(max(-start, 0))))
        crc = zlib.crc32(bytes(max(stop - len(data), 0)), crc)
        terms[page] = crc ^ zlib.crc32(bytes(stop - start)) if start < 0 else crc
    return terms


def combined(terms: Array, pages: RowLayout) -> Array:
    """Collective: the checksums of this rank's pages, from all ranks' rows of page and term."""
    owners = by_peer(Consecutive(pages.offsets).owners(terms[:, 0]), np.arange(len(terms)))
    checksums = np.zeros(pages.count, np.int64)
    for got in deliver(pages.team, {p: terms[at].ravel() for p, at in owners.items()}).values():
        np.bitwise_xor.at(checksums, got[0::2] - pages.mine.start, got[1::2])
    return checksums.astype("<u4")
