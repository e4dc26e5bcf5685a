"""Unpacks zip archives in memory, up to the size that `limits.file_megabytes` allows."""

import lzma
import re
import zipfile
import zlib
from contextlib import suppress
from os import PathLike
from pathlib import Path

from zono_planner.errors import InputError
from zono_planner.formats.text import ZIP_SIGNATURE, check_size, printable
from zono_planner.settings.geodata import Limits

_DAMAGED_ARCHIVE_ERRORS = (
    zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError
)  # fmt: skip


def is_zip(path: str | PathLike[str]) -> bool:
    """Return whether a file is a zip archive. False if the file cannot be opened."""
    with suppress(OSError, ValueError):
        if Path(path).is_file():  # A pipe can be read only once, so it is not opened here.
            with open(path, "rb") as stream:
                return stream.read(len(ZIP_SIGNATURE)) == ZIP_SIGNATURE
    return False


def read_zip(path: str | PathLike[str], limits: Limits, pattern: str = ".*") -> dict[str, bytes]:
    """Return a mapping from lower-case name to content, for the members that match `pattern`.

    The hidden files that macOS adds are left out. The sizes are checked before any unpacking.
    """
    source = printable(path)
    try:
        with zipfile.ZipFile(path) as archive:
            entries = [entry for entry in archive.infolist() if _is_wanted(entry, pattern)]
            check_size(sum(entry.file_size for entry in entries), source, limits)
            members = {entry.filename.lower(): _unpack(archive, entry) for entry in entries}
    except InputError:
        raise
    except _DAMAGED_ARCHIVE_ERRORS as error:
        raise InputError(f"{source}: the zip archive cannot be read: {error!s:.100}") from error
    if len(members) < len(entries):
        raise InputError(f"{source}: two files in the zip archive have the same name")
    return members


def _is_wanted(entry: zipfile.ZipInfo, pattern: str) -> bool:
    is_hidden = entry.filename.rpartition("/")[2].startswith("._")
    return not is_hidden and re.fullmatch(pattern, entry.filename.lower()) is not None


def _unpack(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    """Return a member's content. The read is bounded, in case the archive understates its size."""
    with archive.open(entry) as stream:
        # Asking for one more byte makes zipfile reach the end, where it verifies the checksum.
        return stream.read(entry.file_size + 1)
