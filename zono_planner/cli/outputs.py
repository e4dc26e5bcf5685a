"""Checks on the files that a command will write, made before its long work."""

import os
from collections.abc import Iterable
from pathlib import Path

from zono_planner.errors import InputError
from zono_planner.formats.text import printable

PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".svg", ".pdf", ".gif")


def check_output(path: str, others: Iterable[str | Path | None] = ()) -> None:
    """Refuse a path that cannot be written, or is one of the command's `others` files."""
    target = Path(os.path.realpath(path))
    if os.path.isdir(target) or path.endswith(os.sep):
        reason = "it is a folder"
    elif os.path.exists(path) and not os.path.isfile(path):
        return  # A device or a pipe is written in place.
    elif not os.path.isdir(target.parent):
        reason = "its folder does not exist"
    elif not os.access(target.parent, os.W_OK | os.X_OK):
        reason = "its folder is read-only"
    elif any(other and Path(os.path.realpath(other)) == target for other in others):
        reason = "this command already uses that file"
    else:
        return
    raise InputError(f"{printable(path)}: cannot be written: {reason}")


def check_picture(path: str, others: Iterable[str | Path | None] = ()) -> None:
    """Refuse what `check_output` does, and a name that gives no picture format."""
    if Path(path).suffix.lower() not in PICTURE_SUFFIXES:
        raise InputError(
            f"{printable(path)}: a picture's name must end in one of {' '.join(PICTURE_SUFFIXES)}"
        )
    check_output(path, others)
