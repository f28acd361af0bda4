"""The bytes of an input file, wherever it is and however it is compressed."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from svito_dist.errors import DataError, SettingsError, SvitoError
from svito_dist.storage.location import Location, s3_errors

PathLike = str | os.PathLike[str]

_REQUEST_BYTES = 8 << 20


def absolute(path: PathLike) -> str:
    """A local path made absolute, with links left alone since their names may mean something; or a URL as it is."""
    try:
        return Location.of(path).path
    except SettingsError as error:
        raise DataError(str(error)) from None


@contextmanager
def explained(path: str) -> Iterator[None]:
    """Turn a failure to list, read or unpack `path` into a message."""
    try:
        yield
    except SvitoError:
        raise
    except FileNotFoundError:
        raise DataError(f"{path} does not exist. Check the path.") from None
    except IsADirectoryError:
        raise DataError(f"{path} is a folder, where a file is needed.") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowInvalid) as error:
        raise DataError(f"{path} cannot be read ({error}). If it is damaged or cut short, fetch it again.") from None
    except s3_errors() as error:
        raise DataError(f"{path} cannot be reached ({error}). Check the S3 endpoint and credentials.") from None


@contextmanager
def open_bytes(path: str) -> Iterator[tuple[IO[bytes], bool]]:
    """The unpacked content, and whether it is Parquet. The first bytes decide both, not the extension."""
    with explained(path), ExitStack() as stack:
        stream: Any = stack.enter_context(_opened(Location(path)))
        magic = stream.read(8)
        stream.seek(0)
        if magic.startswith(b"\xd0\xcf\x11\xe0"):
            raise _workbook(path)
        if magic.startswith(b"\x28\xb5\x2f\xfd"):
            yield stack.enter_context(pa.CompressedInputStream(stream, "zstd")), False
            return
        if magic.startswith(b"\x1f\x8b"):
            stream = stack.enter_context(gzip.GzipFile(fileobj=stream))
        elif re.match(rb"BZh\d", magic):
            stream = stack.enter_context(bz2.BZ2File(stream))
        elif magic.startswith(b"\xfd7zXZ"):
            stream = stack.enter_context(lzma.LZMAFile(stream))
        elif magic.startswith(b"PK\x03\x04"):
            stream = stack.enter_context(_only_member(stack.enter_context(zipfile.ZipFile(stream)), path))
        else:
            yield stream, magic.startswith(b"PAR1")
            return
        is_parquet = stream.peek(4).startswith(b"PAR1")
        yield io.BytesIO(stream.read()) if is_parquet else stream, is_parquet


def _opened(file: Location) -> IO[bytes]:
    return Path(file.path).open("rb") if file.is_local else file.filesystem.open(file.path, block_size=_REQUEST_BYTES)


def _only_member(archive: zipfile.ZipFile, path: str) -> IO[bytes]:
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise _workbook(path)
    if len(names) != 1:
        raise DataError(f"{path} holds {len(names)} files. Unpack it, and give the folder.")
    return archive.open(names[0])


def _workbook(path: str) -> DataError:
    return DataError(f"{path} is a spreadsheet workbook. Save the sheet as CSV.")
