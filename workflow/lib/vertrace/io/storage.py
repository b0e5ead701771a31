"""Writing files whole or not at all, and the format versions of stored files."""

import fcntl
import json
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from vertrace.errors import InputError

PathLike = str | os.PathLike[str]

#: Raise a version when its layout changes, and teach its reader the old one.
FORMAT_VERSIONS = {"stars": 4, "selection": 3, "spread": 1, "checkpoint": 4, "posterior": 4}


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary name, and give the file its real one only once it is safely on disk."""
    final = Path(path)
    temporary = final.with_name(f".{final.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            temporary.replace(final)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"{final}: cannot write it ({cause}); free some space or choose another folder"
        ) from error


@contextmanager
def sole_use(folder: Path | None) -> Iterator[None]:
    """Refuse a folder in which another run is at work. The lock ends with its process."""
    if folder is None:
        yield
        return
    made = [place for place in (folder, *folder.parents) if not place.exists()]
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            stack.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)  # Workers hold copies.
        except BlockingIOError:
            raise InputError(
                f"{folder}: another run is writing to it; wait for that, or choose another folder"
            ) from None
        except (
            OSError
        ):  # Some file systems have no locks. Any other fault shows at the first write.
            pass
        try:
            yield
        finally:
            for place in made:
                with suppress(OSError):  # if anything was written
                    place.rmdir()


def spare_inputs(inputs: Iterable[Any], folder: Path, outputs: Iterable[str]) -> None:
    """Refuse to go on if an input is among the files of a `folder` that match these patterns."""
    written = {file.resolve() for pattern in outputs for file in folder.glob(pattern)}
    for file in inputs:
        if isinstance(file, str | os.PathLike) and Path(file).resolve() in written:
            raise InputError(f"{file}: the results would overwrite it; choose another folder")


def write_bytes(path: PathLike, content: bytes) -> None:
    """Whole, or not at all."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)


def write_text(path: PathLike, text: str) -> None:
    """In UTF-8, whole or not at all."""
    write_bytes(path, text.encode())


def write_json(path: PathLike, content: Any) -> None:
    """Indented, whole or not at all."""
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False) + "\n")


def read_json(path: PathLike) -> Any:
    """The reverse of `write_json`."""
    return json.loads(Path(path).read_text(encoding="utf-8"))


def stamp(kind: str) -> dict[str, Any]:
    """The attributes that say what a stored file is."""
    return {"vertrace_format": kind, "format_version": FORMAT_VERSIONS[kind]}


def check_stamp(attributes: Mapping[str, Any], kind: str, path: PathLike) -> None:
    """Refuse a file of another kind, or of a later release."""
    if attributes.get("vertrace_format") != kind:
        raise InputError(f"{path}: this is not a vertrace {kind} file; check the name")
    version = int(attributes["format_version"])
    if version > FORMAT_VERSIONS[kind]:
        raise InputError(f"{path}: its format version, {version}, is too new; upgrade vertrace")


@contextmanager
def reading(path: PathLike, kind: str, folder: bool = False) -> Iterator[None]:
    """Turn a library's complaint about a missing or damaged file into one clear line."""
    if not (folder or Path(path).is_file()):
        raise InputError(f"{path}: no such file; check the name")
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # Parsers raise all kinds on damaged input.
        if isinstance(error, PermissionError | BlockingIOError):
            raise InputError(
                f"{path}: another program has locked it, or you may not read it; close that "
                "program, or check its permissions"
            ) from error
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{path}: cannot read it as {kind} ({cause}); it may be cut off or damaged, "
            "so fetch or make it again"
        ) from error


def write_arrays(
    path: PathLike, kind: str, arrays: Mapping[str, Any], attributes: Mapping[str, Any]
) -> None:
    """Named arrays and attributes as HDF5."""
    import io

    import h5py

    # Built in memory, because HDF5 does not survive a full disk.
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs.update(stamp(kind) | dict(attributes))
        for name, array in arrays.items():
            file.create_dataset(name, data=array)
    write_bytes(path, buffer.getvalue())


def read_arrays(path: PathLike, kind: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The reverse of `write_arrays`."""
    import h5py

    # Given an open file, HDF5 does not ask for a lock, which another program may hold.
    with reading(path, f"a {kind} file"), Path(path).open("rb") as raw, h5py.File(raw) as file:
        check_stamp(file.attrs, kind, path)
        return {name: file[name][...] for name in file}, dict(file.attrs)


def write_columns(path: PathLike, kind: str, columns: Mapping[str, Any], **header: Any) -> None:
    """Columns of equal length as Parquet, with a header that JSON can hold."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    metadata = {"vertrace": json.dumps(stamp(kind) | header)}
    with atomic_path(path) as temporary:
        pq.write_table(pa.table(dict(columns), metadata=metadata), temporary)


def read_columns(path: PathLike, kind: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns and the header that `write_columns` stored."""
    import pyarrow.parquet as pq

    with reading(path, "Parquet"):
        stored = pq.ParquetFile(path).read()
        header = json.loads((stored.schema.metadata or {}).get(b"vertrace", "{}"))
    check_stamp(header, kind, path)
    return {name: stored[name].to_numpy() for name in stored.column_names}, header
