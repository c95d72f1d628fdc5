"""The container: a zip file with `manifest.json` and one `.npy` file for each array."""

import contextlib
import dataclasses
import io
import json
import math
import os
import textwrap
import zipfile
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any, BinaryIO, TypeAlias

import numpy as np

from jkrige import __version__
from jkrige._numerics.files import atomic_write

VERSION = 2
"""Raised by any change that an earlier release could misread. Every version stays readable."""

Fields = dict[str, Any]
"""Names, each with an array or a JSON value. Sequences are tuples, and None is not written."""

PathLike: TypeAlias = str | os.PathLike[str]

MAX_BYTES = 2**30
"""The memory that a loaded object may take, unless the caller allows more."""

MOST_MEMBERS = 5000  # A model has under 100, and as many again for each level of fidelity.

_MANIFEST = "manifest.json"
_MANIFEST_WEIGHT = 64  # The most bytes of Python objects that a byte of JSON becomes.
_NPY_VERSION = (1, 0)  # Later ones are for headers of over 64 kB.
_COMPRESSIONS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # `zipfile` bounds only what these give.
_ZIP_SIGNATURE, _ZIP_END_SIGNATURE = b"PK\x03\x04", b"PK\x05\x06"
_LONGEST_ZIP_END = 22 + 2**16  # The last record, and the comment that may follow it.
_ZIP_COUNT = slice(6, 8)  # Where that record has the number of members, after its signature.
_LONGEST_CAUSE = 300  # Characters in a message.


class Refusal(ValueError):
    """A file cannot be loaded, for another cause than damage."""


@dataclasses.dataclass(frozen=True)
class Header:
    """What is known of an array before it is unpacked."""

    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def nbytes(self) -> int:
        """Its size in memory."""
        return math.prod(self.shape) * self.dtype.itemsize


def write(path: PathLike, kind: str, fields: Fields) -> None:
    """Write the file, or leave an earlier one as it was."""
    arrays = {n: v for n, v in fields.items() if isinstance(v, np.ndarray | np.generic)}
    # A NumPy string is text, and belongs in the manifest.
    arrays = {name: array for name, array in arrays.items() if not isinstance(array, str)}
    manifest = {
        "format": "jkrige",
        "version": VERSION,
        "written_by": __version__,
        "kind": kind,
        "values": {n: v for n, v in fields.items() if n not in arrays and v is not None},
        "arrays": list(arrays),
    }
    text = json.dumps(manifest, indent=1, allow_nan=False)
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_entry(_MANIFEST), text)
        for name, array in arrays.items():
            large = array.nbytes > zipfile.ZIP64_LIMIT / 2
            with archive.open(_entry(f"{name}.npy"), "w", force_zip64=large) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def _entry(name: str) -> zipfile.ZipInfo:
    entry = zipfile.ZipInfo(name)  # It has no date, so that equal objects give equal files.
    entry.compress_type, entry.external_attr = zipfile.ZIP_DEFLATED, 0o644 << 16
    return entry


class Archive:
    """An open file, of which only the manifest and the arrays' headers have been read.

    Attributes:
        kind: Of the object in it.
        outline: Its fields, with a `Header` in place of each array.
    """

    def __init__(self, path: PathLike, archive: zipfile.ZipFile, max_bytes: int) -> None:
        self._archive = archive
        members = archive.infolist()
        if any(member.compress_type not in _COMPRESSIONS for member in members):
            raise ValueError("it is compressed in another way than save does it")
        if _MANIFEST not in archive.namelist():
            raise _foreign(path)
        # A member never unpacks to more than the size that the zip's directory gives for it.
        check_size(path, _MANIFEST_WEIGHT * archive.getinfo(_MANIFEST).file_size, max_bytes)
        manifest = _manifest(path, self._read(_MANIFEST))
        self.kind: str = manifest["kind"]
        listed = [_MANIFEST, *(f"{name}.npy" for name in manifest["arrays"])]
        found = Counter(archive.namelist())
        if extra := found - Counter(set(listed)):
            raise ValueError(f"it has a member {min(extra)!r} that its manifest does not list")
        self.outline: Fields = {name: _tuples(value) for name, value in manifest["values"].items()}
        for name in manifest["arrays"]:
            if name in self.outline:
                raise ValueError(f"its manifest lists {name!r} twice")
            if f"{name}.npy" not in found:
                raise KeyError(name)
            self.outline[name] = self._header(name)

    def _read(self, name: str) -> bytes:
        with self._archive.open(name) as member:
            # Reading to the end checks the CRC, and the count bounds what is unpacked on the way.
            return member.read(self._archive.getinfo(name).file_size + 1)

    def _header(self, name: str) -> Header:
        with self._archive.open(f"{name}.npy") as member:
            if np.lib.format.read_magic(member) != _NPY_VERSION:
                raise ValueError(f"{name!r} is not an array as save writes it")
            shape, _, dtype = np.lib.format.read_array_header_1_0(member)
            header, start = Header(shape, dtype), member.tell()
        stored = self._archive.getinfo(f"{name}.npy").file_size - start
        if min(shape, default=0) < 0 or header.nbytes != stored:
            raise ValueError(f"{name!r} has {stored} bytes, which do not make the shape {shape}")
        return header

    def fields(self, names: Collection[str]) -> Fields:
        """These fields, with their arrays unpacked."""
        fields = {name: field for name, field in self.outline.items() if name in names}
        for name in [name for name, field in fields.items() if isinstance(field, Header)]:
            with self._archive.open(f"{name}.npy") as member:
                array = np.lib.format.read_array(member, allow_pickle=False)
                member.read(1)  # Reading to the end checks the CRC.
            fields[name] = array.astype(array.dtype.newbyteorder("="), copy=False)[()]
        return fields


@contextlib.contextmanager
def opened(path: PathLike, max_bytes: int = MAX_BYTES) -> Iterator[Archive]:
    """Open a file. Any failure to make sense of it, also within the block, is then a ValueError."""
    with open(path, "rb") as file, blamed_on(path):
        source: BinaryIO = file
        if not file.seekable():  # A pipe.
            source = io.BytesIO(raw := file.read(max_bytes + 1))
            check_size(path, len(raw), max_bytes)
        # A file that is cut off within the signature counts as damaged.
        if not _ZIP_SIGNATURE.startswith(source.read(len(_ZIP_SIGNATURE))):
            raise _foreign(path)
        if _member_count(source) > MOST_MEMBERS:
            raise ValueError(f"it has more than {MOST_MEMBERS:,} members")
        with zipfile.ZipFile(source) as archive:
            yield Archive(path, archive, max_bytes)


def read(path: PathLike) -> tuple[str, Fields]:
    """The kind of object in a file and all its fields, whether or not they fit each other."""
    with opened(path) as archive:
        return archive.kind, archive.fields(archive.outline)


def _member_count(file: BinaryIO) -> int:
    """From the record that ends a zip file, since `ZipFile` would first read all their names."""
    file.seek(max(file.seek(0, os.SEEK_END) - _LONGEST_ZIP_END, 0))
    _, found, record = file.read().rpartition(_ZIP_END_SIGNATURE)
    return int.from_bytes(record[_ZIP_COUNT], "little") if found else 0


def _manifest(path: PathLike, text: bytes) -> dict[str, Any]:
    manifest = json.loads(text, parse_constant=_finite, parse_float=_finite)
    if not isinstance(manifest, dict) or manifest.get("format") != "jkrige":
        raise _foreign(path)
    version = manifest["version"]
    if type(version) is not int or version < 1:
        raise ValueError("its manifest has no valid 'version'")
    if version > VERSION:
        raise Refusal(
            f"{path} has format version {version}, from jkrige {manifest.get('written_by')}, and "
            f"this is jkrige {__version__}, which reads up to version {VERSION}. Upgrade jkrige."
        )
    for name, expected in {"kind": str, "values": dict, "arrays": list}.items():
        if not isinstance(manifest[name], expected):
            raise ValueError(f"its manifest has no valid {name!r}")
    return manifest


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"its manifest has the number {text}")
    return number


def _tuples(value: object) -> object:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def check_size(path: PathLike, needed: int, max_bytes: int) -> None:
    """Refuse a file that takes too much memory."""
    if needed > max_bytes:
        raise Refusal(
            f"{path} would take {needed:,} bytes to load, and the limit is {max_bytes:,}. If it is "
            "a large model of your own, raise the limit: jk.load(path, max_bytes=...)."
        )


def _foreign(path: PathLike) -> Refusal:
    return Refusal(f"{path} is not a file from jkrige's save.")


@contextlib.contextmanager
def blamed_on(path: PathLike) -> Iterator[None]:
    """Report any error as damage to the file, unless it names another cause."""
    try:
        yield
    except (Refusal, MemoryError):
        raise
    except Exception as error:  # zipfile, json and NumPy raise many kinds, and list none of them.
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error) or repr(error)
        cause = textwrap.shorten(cause.removesuffix("."), _LONGEST_CAUSE)
        raise ValueError(
            f"{path} is truncated or damaged ({cause}). Copy or save it again."
        ) from None


def known(name: str, names: Collection[str], what: str) -> str:
    """Refuse a name that a later release has added, which needs no new version of the format."""
    if name not in names:
        raise Refusal(
            f"The file has the {what} {name!r}, which this release does not know. Upgrade jkrige."
        )
    return name
