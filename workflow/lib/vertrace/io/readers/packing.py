"""Compressed files, unpacked as they are read, within a limit."""

import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import Path
from typing import IO, Any

from vertrace.errors import InputError

#: Catalogues shrink by less than twenty times.
MAX_EXPANSION = 200
_ALWAYS_ALLOWED = 2**24


def unpacked(file: IO[bytes], path: Path) -> IO[bytes]:
    """The content of a gzip, bzip2, xz or zip file. Any other is returned as it is."""
    start = file.read(10)
    file.seek(0)
    stream: Any
    if start.startswith(b"\x1f\x8b"):
        stream = gzip.GzipFile(fileobj=file)
    elif start.startswith(b"BZh") and start[4:] == b"1AY&SY":
        stream = bz2.BZ2File(file)
    elif start.startswith(b"\xfd7zXZ"):
        stream = lzma.LZMAFile(file)  # noqa: SIM115  The caller closes the file under it.
    elif start.startswith(b"PK\x03\x04"):
        stream = _only_member(file, path)
    else:
        return file
    return io.BufferedReader(_Limited(stream, file, path), 2**20)


def _only_member(file: IO[bytes], path: Path) -> IO[bytes]:
    if not zipfile.is_zipfile(file):
        raise InputError(f"{path}: this zip archive is cut off; fetch it again, or save it as CSV")
    archive = zipfile.ZipFile(file)
    members = [m for m in archive.infolist() if not (m.is_dir() or "__MACOSX" in m.filename)]
    if len(members) != 1:
        raise InputError(
            f"{path}: it is a workbook, or a zip archive of {len(members)} files; unpack it, or "
            "save it as CSV"
        )
    # The library unpacks some methods a whole block at a time, so the stated size is checked too.
    _check_expansion(members[0].file_size, members[0].compress_size, path)
    if members[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{path}: this zip archive uses an unusual method; unpack it")
    return archive.open(members[0])


def _check_expansion(size: int, packed: int, path: Path) -> None:
    if size > max(_ALWAYS_ALLOWED, MAX_EXPANSION * packed):
        raise InputError(
            f"{path}: it unpacks to over {MAX_EXPANSION} times its size, which is the limit; if it "
            "is a catalogue, unpack it yourself"
        )


class _Limited(io.RawIOBase):
    def __init__(self, stream: Any, packed: IO[bytes], path: Path) -> None:
        self._stream, self._packed, self._path = stream, packed, path

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._stream.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        block = self._stream.read(min(len(buffer), 2**20))
        _check_expansion(self._stream.tell(), self._packed.tell(), self._path)
        buffer[: len(block)] = block
        return len(block)
