"""How long a classic NetCDF file must be. The NetCDF library reads zeros past the end of one.

The header's grammar is in the "File Format Specifications" of the NetCDF Users Guide.
"""

import math
from pathlib import Path
from typing import BinaryIO

_WIDTHS = {b"CDF\x01": (4, 4), b"CDF\x02": (4, 8), b"CDF\x05": (8, 8)}
"""The bytes of a count and of an offset, in each version."""
_TYPE_BYTES = dict(enumerate([1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8], start=1))


def require_whole(path: Path) -> None:
    """Raise if this is a classic file that ends before the data that its header describes."""
    size = path.stat().st_size
    with path.open("rb") as file:
        widths = _WIDTHS.get(file.read(4))
        try:
            needed = _Header(file, *widths).end_of_data() if widths else 0
        except (EOFError, LookupError, OverflowError):
            raise ValueError("its header is cut short or damaged. Copy the file again.") from None
    if size < needed:
        raise ValueError(
            f"it is truncated: it has {size} bytes, and its header describes {needed}. Copy the "
            "file again."
        )


def _padded(size: int) -> int:
    return size + -size % 4


class _Header:
    def __init__(self, file: BinaryIO, count_bytes: int, offset_bytes: int) -> None:
        self.file, self.count_bytes, self.offset_bytes = file, count_bytes, offset_bytes

    def end_of_data(self) -> int:
        n_records = self.number()
        lengths = [self.dimension() for _ in self.entries()]
        self.skip_attributes()
        variables = [self.variable(lengths) for _ in self.entries()]
        ends = [start + size for start, size, is_record in variables if not is_record]
        records = [(start, size) for start, size, is_record in variables if is_record]
        is_streaming = n_records == 256**self.count_bytes - 1  # the length of the file counts them
        if records and n_records and not is_streaming:
            # The records of a lone variable are not padded.
            stride = sum(_padded(size) if len(records) > 1 else size for _, size in records)
            ends += [start + (n_records - 1) * stride + size for start, size in records]
        return max(ends, default=0)

    def dimension(self) -> int:
        self.skip(self.number())  # the name
        return self.number()

    def variable(self, lengths: list[int]) -> tuple[int, int, bool]:
        """Return where it starts, its bytes in all or in one record, and whether it has records."""
        self.skip(self.number())
        shape = [lengths[self.number()] for _ in range(self.number())]
        self.skip_attributes()
        size = _TYPE_BYTES[self.number(4)] * math.prod(filter(None, shape))
        self.number()  # the size again, which may have overflowed
        return self.number(self.offset_bytes), size, 0 in shape

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip(self.number())
            self.skip(_TYPE_BYTES[self.number(4)] * self.number())

    def entries(self) -> range:
        self.number(4)  # the tag of the list
        return range(self.number())

    def number(self, width: int | None = None) -> int:
        width = width or self.count_bytes
        if len(read := self.file.read(width)) < width:
            raise EOFError
        return int.from_bytes(read, "big")

    def skip(self, size: int) -> None:
        self.file.seek(_padded(size), 1)
