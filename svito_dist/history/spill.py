"""A temporary file for the roots that a window needs at every origin and that do not fit in memory."""

import shutil
import tempfile
import weakref
from contextlib import suppress
from functools import cached_property
from io import FileIO

from svito_dist.arrays import Floats

_MOST_BYTES = 8 << 30
_LEAVE_FREE = 4 << 30


class Spill:
    """Arrays by day. It is only a cache: what it cannot write or read back, the caller reads from the cube again."""

    def __init__(self) -> None:
        self._offsets: dict[int, int] = {}
        self._size = 0

    def read(self, day: int, *arrays: Floats) -> bool:
        """Fill the arrays, if the day was written."""
        with suppress(KeyError, OSError):
            offset = self._offsets[day]
            self._file.seek(offset)
            return all(self._file.readinto(array.data) == array.nbytes for array in arrays)
        return False

    def write(self, day: int, *arrays: Floats) -> None:
        size = sum(array.nbytes for array in arrays)
        with suppress(OSError):
            if self._size + size <= _MOST_BYTES and shutil.disk_usage(tempfile.gettempdir()).free > _LEAVE_FREE:
                self._file.seek(self._size)
                if sum(self._file.write(array.data) for array in arrays) == size:
                    self._offsets[day] = self._size
                    self._size += size

    @cached_property
    def _file(self) -> FileIO:
        file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file
