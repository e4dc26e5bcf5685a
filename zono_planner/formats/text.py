"""Reads a file as bytes, text or JSON, in any common encoding or compression.

`Limits` holds the greatest size and nesting depth that are accepted. `source` names a file in
error messages.
"""

import bz2
import codecs
import gc
import gzip
import io
import json
import logging
import lzma
import os
import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from zono_planner.errors import InputError
from zono_planner.formats.unsupported import refuse_unsupported_format
from zono_planner.settings.geodata import Limits

logger = logging.getLogger(__name__)

Paths = str | PathLike[str] | Sequence[str | PathLike[str]]
"""One file or several."""

MEGABYTE = 1 << 20
_UNPACKERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
ZIP_SIGNATURE = b"PK\x03\x04"
_ARCHIVES = {ZIP_SIGNATURE: "a zip archive", b"\x1f\x9d": "a Unix .Z archive"}
# UTF-32 is tried first, because BOM_UTF32_LE begins with the bytes of BOM_UTF16_LE.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
"""Maps the surrogates that `surrogateescape` makes of invalid UTF-8 to Windows-1252 text."""
_NON_STRUCTURAL_BYTES = bytes(set(range(256)) - set(b'"[]{}'))
_MIN_CHARACTERS_PER_CONTAINER = 4.5
"""A large JSON file must have this many characters for each array or object, on average."""
_BETWEEN_DOCUMENTS = " \t\r\n\x1e\ufeff"
"""White space, the record separator of JSON text sequences (RFC 7464), and the byte-order mark."""
# The # of a spreadsheet's error value, such as #REF!, #DIV/0! or #N/A, does not start a comment.
# Translated error values, such as #¡VALOR! and #NV, are recognised too.
_COMMENT_START = re.compile(r"#(?![¡¿]?[A-Z/0]+[!?]|N/?[ADV]\b)")


def path_list(paths: Paths) -> Sequence[str | PathLike[str]]:
    """Return one file or several as a sequence."""
    return [paths] if isinstance(paths, str | PathLike) else paths


def find_file(folder: Path, name: str) -> Path:
    """Return the path of the file `name`, which may be relative to `folder`.

    If no file has exactly that name, two variants are tried: backslashes are read as slashes, and
    each part of the path is encoded in Latin-1, as an old file system may store it.
    """
    exact = folder / os.path.expanduser(name)
    if os.path.exists(exact):
        return exact
    path = folder
    for part in Path(os.path.expanduser(name.replace("\\", "/"))).parts:
        in_latin_1 = path / os.fsdecode(part.encode("latin-1", "replace"))
        is_latin_1 = not os.path.exists(path / part) and os.path.exists(in_latin_1)
        path = in_latin_1 if is_latin_1 else path / part
    return path if os.path.exists(path) else exact


def read_bytes(
    path: str | PathLike[str], limits: Limits, *, allow_truncated: bool = False
) -> bytes:
    """Return a file's content, unpacked if it is gzip, bzip2 or xz.

    A truncated compressed file is an error. With `allow_truncated`, its start is returned with a
    warning.
    """
    source = printable(path)
    try:
        with open(path, "rb") as stream:
            data = _read_limited(stream, source, limits, allow_truncated)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{source}: cannot be read: {cause}") from error
    for magic, kind in _ARCHIVES.items():
        if data.startswith(magic):
            raise InputError(f"{source}: is {kind}. Unpack it first")
    for magic, unpack in _UNPACKERS.items():
        if data.startswith(magic):
            try:
                return _read_limited(unpack(io.BytesIO(data)), source, limits, allow_truncated)
            except (OSError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"{source}: the compressed data is damaged: {error}") from error
    return data


def _read_limited(
    stream: io.BufferedIOBase, source: str, limits: Limits, allow_truncated: bool
) -> bytes:
    content = io.BytesIO()
    try:
        while chunk := stream.read1(MEGABYTE):
            content.write(chunk)
            check_size(content.tell(), source, limits)
    except EOFError as error:
        if not allow_truncated:
            raise InputError(f"{source}: the compressed data is cut off") from error
        logger.warning("%s: the compressed data is cut off; what precedes the cut is read", source)
    return content.getvalue()


def check_size(size: int, source: str, limits: Limits) -> None:
    """Refuse content of `size` bytes if that exceeds `limits.file_megabytes`."""
    if size > limits.file_megabytes * MEGABYTE:
        raise InputError(
            f"{source}: is larger than limits.file_megabytes ({limits.file_megabytes})"
        )


def decode(data: bytes, source: str) -> str:
    """Return UTF-8, UTF-16 or UTF-32 as text, with no byte-order mark and with LF line ends.

    Bytes that are not UTF-8 are read as Windows-1252, with a warning.
    """
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{source}: byte {error.start}: is not {encoding.upper()}") from error
        text = data.decode(errors="surrogateescape").translate(_WINDOWS_1252)
        if "\0" not in text:
            line = data.count(b"\n", 0, error.start) + 1
            logger.warning(
                "%s: line %d is not UTF-8, so it is read as Windows-1252. Save the file as UTF-8",
                source,
                line,
            )
    # Strip a byte-order mark, trailing NUL padding, and the DOS end-of-file character.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        # If the binary format is a known one, raise an error that names it.
        refuse_unsupported_format(data, source)
        raise InputError(f"{source}: is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    zeros = [byte == 0 for byte in data[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else "utf-8"


def read_text(path: str | PathLike[str], limits: Limits, *, allow_truncated: bool = False) -> str:
    """Return a file's text, as `read_bytes` and `decode` give it."""
    return decode(read_bytes(path, limits, allow_truncated=allow_truncated), printable(path))


def without_comment(line: str) -> str:
    """Return a line up to the `#` that starts its comment.

    A spreadsheet's error value, such as `#REF!`, is kept. The caller then reports the row as
    invalid, and does not skip it as a comment.
    """
    return _COMMENT_START.split(line, maxsplit=1)[0]


def parse_json(text: str, source: str, limits: Limits) -> Any:
    """Return one JSON document. A key that occurs twice in one object is an error."""
    documents = parse_json_sequence(text, source, limits)
    if len(documents) != 1:
        raise InputError(f"{source}: holds {len(documents)} JSON documents, not one")
    return documents[0]


def parse_json_sequence(text: str, source: str, limits: Limits) -> list[Any]:
    """Return JSON documents that follow one another, as in JSON Lines or a JSON text sequence."""
    check_size(len(text), source, limits)
    if _depth(text) > limits.nesting:
        raise InputError(f"{source}: is nested deeper than limits.nesting ({limits.nesting})")
    containers = text.count("[") + text.count("{")
    if containers > max(MEGABYTE, len(text) / _MIN_CHARACTERS_PER_CONTAINER):
        # Refuse a file of almost nothing but brackets, which could exhaust the memory: each array
        # or object takes about 60 bytes.
        raise InputError(f"{source}: holds {containers} arrays or objects, and little else")
    decoder = json.JSONDecoder(object_pairs_hook=_unique_keys, strict=False)
    documents, position = [], 0
    try:
        with garbage_collector_paused():
            while position < len(text):
                if text[position] in _BETWEEN_DOCUMENTS:
                    position += 1
                else:
                    document, position = decoder.raw_decode(text, position)
                    documents.append(document)
    except json.JSONDecodeError as error:
        ends_early = not text[error.pos :].strip() or error.msg.startswith("Unterminated")
        cause = "the text is cut off" if ends_early else error.msg
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{source}: {place}: not valid JSON: {cause}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid JSON: {error}") from error
    return documents


def _depth(text: str) -> int:
    """Return how deep the brackets outside strings nest."""
    data = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    quotes_and_brackets = np.frombuffer(data.translate(None, _NON_STRUCTURAL_BYTES), dtype=np.uint8)
    is_quote = quotes_and_brackets == ord('"')
    brackets = quotes_and_brackets[~(np.logical_xor.accumulate(is_quote) | is_quote)]
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    return int(np.cumsum(2 * opens.astype(np.int8) - 1, dtype=np.int32).max(initial=0))


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"the key {key!r:.60} occurs twice in the object {pairs!r:.120}")
    return members


@contextmanager
def garbage_collector_paused() -> Iterator[None]:
    """Pause the garbage collector, which would scan a growing document again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def printable(name: object) -> str:
    """Return a name with its control characters escaped, so that it is safe to print."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(name))
