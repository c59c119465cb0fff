"""A check for damage on which the HDF5 library, and so netCDF-4, loops for ever."""

import mmap
import struct
from pathlib import Path

from jaxflex._errors import InputError

_HEAP = b"GCOL\x01\0\0\0"
_HEADER = struct.Struct("<H6xQ")
"""The 16 bytes that begin a global heap and each of its objects. They hold an object's index, and a size."""

_SEARCHED = 1 << 28
"""How many bytes are searched. Heaps are written with the definitions, ahead of the bulk of the values."""


def check_heaps(path: Path) -> None:
    """Refuse a file with a global heap in which stepping from one object to the next does not move forward."""
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
        start = content.find(_HEAP, 0, _SEARCHED)
        while 0 <= start <= len(content) - _HEADER.size:
            end = _walk_heap(content, start, path)
            start = content.find(_HEAP, end, _SEARCHED)


def _walk_heap(content: mmap.mmap, start: int, path: Path) -> int:
    """Step through one heap as the library would, and return the place after its last object."""
    _, heap_size = _HEADER.unpack_from(content, start)
    end = min(start + heap_size, len(content))
    place = start + _HEADER.size
    while place + _HEADER.size <= end:
        index, size = _HEADER.unpack_from(content, place)
        # Object 0 is the free space, whose size counts its header. The others are padded to 8 bytes.
        length = _HEADER.size + (size + 7) // 8 * 8 if index else size
        if not 0 < length <= len(content):
            raise InputError(f"{path} is damaged or cut short: its HDF5 heap at byte {start} is inconsistent")
        place += length
    return place
