"""A study's journal: one JSON object a line, each on disk before the study goes on."""

import contextlib
import errno
import json
import os
import sys
import weakref
from collections.abc import Mapping
from io import FileIO
from pathlib import Path
from typing import Any, TypeAlias

from jkrige.sequential.identity import describe, matches

if sys.platform == "win32":
    import msvcrt

    def _lock(file: FileIO) -> None:
        file.seek(2**31 - 2)  # Windows locks stop readers too, so lock a byte far past the text.
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
else:
    import fcntl

    def _lock(file: FileIO) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


FORMAT, VERSION = "jkrige study", 1
_HEADER_SLACK = 2**20  # Bytes by which a first line may be longer than that of this study.
_HELD = (errno.EAGAIN, errno.EACCES)  # How systems say that someone else has the lock.

PathLike: TypeAlias = str | os.PathLike[str]
Record: TypeAlias = dict[str, Any]
"""A JSON object: one line of a journal, or a strategy's state. docs/studies.md lists the events."""

_OPEN: "weakref.WeakValueDictionary[Path, Journal]" = weakref.WeakValueDictionary()


def _close_all() -> None:
    for journal in list(_OPEN.values()):
        journal.close()


if sys.platform != "win32":
    # A forked worker shares the lock, and would keep it after its parent was killed.
    os.register_at_fork(after_in_child=_close_all)


def encode(record: object) -> str:
    """JSON text, with arrays as lists."""

    def plain(value: object) -> object:
        if hasattr(value, "tolist"):
            return value.tolist()
        raise TypeError(f"A journal holds numbers, text, lists and dicts, not {value!r}.")

    return json.dumps(record, default=plain)


class Journal:
    """An append-only file that one study at a time may write to.

    The lock is the operating system's, so it ends with the process, however that ends.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path).expanduser().resolve()
        self.busy = False  # Whether simulations are running whose results belong here.
        self.size = 0  # In bytes, when this study last read or wrote it.
        self._file: FileIO | None = None

    def load(self, settings: Mapping[str, object]) -> dict[int, Record]:
        """Lock the file and return its events by line, or begin it with the study's settings."""
        described = {name: describe(value) for name, value in settings.items()}
        header = {"format": FORMAT, "version": VERSION, **described}
        # Running a notebook's cell again makes a second study while the first is still alive.
        if (earlier := _OPEN.get(self.path)) and not earlier.busy:
            earlier.close()
        file = self._acquire()
        try:
            file.seek(0)
            # Only as much as a header may need, so that any other file is refused at once.
            first_line = encode(header).encode()
            start = file.read(len(first_line) + _HEADER_SLACK)
            if first_line.startswith(start):  # New, or killed in its first line.
                self._cut(file)
                self.append(header)
                self._sync_folder()
                return {}
            self._check(_parse(start.partition(b"\n")[0]), settings)
            text = start + file.readall()
            *lines, tail = text.split(b"\n")
            records = self._records(lines)
            self.size = len(text) - len(tail)
            if tail:
                self._cut(file)
                if last := _parse(tail):  # Only its newline was missing.
                    self.append(last)
                    records[len(lines) + 1] = last
            del records[1]
            return records
        except BaseException:
            self.close()
            raise

    def append(self, record: Record) -> None:
        """Write a record and wait until the disk has it."""
        file = self._file or self.reopen()
        line = (encode(record) + "\n").encode()
        try:
            written = 0
            while written < len(line):
                written += file.write(line[written:])
            os.fsync(file.fileno())
        except OSError:
            self._cut(file)  # A full disk must not leave half a line for the next one to follow.
            raise
        finally:
            self.size = os.fstat(file.fileno()).st_size

    def reopen(self) -> FileIO:
        """Take the lock again after `close`, unless the file has changed since."""
        file = self._file or self._acquire()
        if os.fstat(file.fileno()).st_size != self.size:
            self.close()
            raise RuntimeError(
                f"The journal {self.path} has changed since this study last wrote to it. "
                "Make a new study with the same arguments to go on from there."
            )
        return file

    def close(self) -> None:
        """Release the lock."""
        if self._file is not None:
            self._file.close()
            self._file = None
            _OPEN.pop(self.path, None)

    __del__ = close

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_file": None, "busy": False}

    def _acquire(self) -> FileIO:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        file = FileIO(self.path, "a+")
        try:
            _lock(file)
        except OSError as error:
            file.close()
            if error.errno in _HELD:
                raise RuntimeError(
                    f"The journal {self.path} is in use by another process or study. Wait for "
                    "that to end, or give this study another path."
                ) from None
            raise OSError(
                error.errno,
                f"The file system of the journal {self.path} refuses to lock it "
                f"({error.strerror}), as some network file systems do. Without the lock two "
                "studies could write to it at once. Give a path on a local disk, or mount this "
                "file system with locks.",
            ) from None
        self._file, _OPEN[self.path] = file, self
        return file

    def _cut(self, file: FileIO) -> None:
        file.truncate(self.size)

    def _sync_folder(self) -> None:
        with contextlib.suppress(OSError):  # Not every system can open a folder.
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def _check(self, found: Record | None, settings: Mapping[str, object]) -> None:
        if found is None or found.get("format") != FORMAT:
            raise ValueError(f"{self.path} is not a study's journal. Give another path.")
        if found.get("version") != VERSION:
            raise ValueError(
                f"The journal {self.path} has format version {found.get('version')}, and this "
                f"jkrige reads version {VERSION}. Upgrade jkrige."
            )
        for name, value in settings.items():
            text = found.get(name)
            if not (isinstance(text, str) and matches(text, value)):
                raise ValueError(
                    f"The journal {self.path} belongs to a different study: its {name} is "
                    f"{text}, not {describe(value)}. Use the same arguments, or another path."
                )

    def _records(self, lines: list[bytes]) -> dict[int, Record]:
        records = {}
        for number, line in enumerate(lines, 1):
            if record := _parse(line):
                records[number] = record
            elif line.strip():
                raise ValueError(
                    f"Line {number} of the journal {self.path} is damaged. Repair it, or delete "
                    "it and the lines after it."
                )
        return records


def _parse(line: bytes) -> Record | None:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None
