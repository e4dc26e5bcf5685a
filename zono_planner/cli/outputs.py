"""Checks on the files that a command will write, made before its slow work begins."""

import os
from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path

from zono_planner.errors import InputError
from zono_planner.formats.text import printable

STILL_IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".svg", ".pdf")
PICTURE_SUFFIXES = (*STILL_IMAGE_SUFFIXES, ".gif")


def check_output(path: str, other_files: Iterable[str | Path | None] = ()) -> None:
    """Raise `InputError` if a path cannot be written, or is one of the command's `other_files`."""
    target = Path(os.path.realpath(path))
    if os.path.isdir(target) or path.endswith(os.sep):
        reason = "it is a folder"
    elif os.path.exists(path) and not os.path.isfile(path):
        return  # A device or a pipe is written in place, so its folder does not matter.
    elif not os.path.isdir(target.parent):
        reason = "its folder does not exist"
    elif not os.access(target.parent, os.W_OK | os.X_OK):
        reason = "its folder is read-only"
    elif any(other and Path(os.path.realpath(other)) == target for other in other_files):
        reason = "this command already uses that file"
    else:
        return
    raise InputError(f"{printable(path)}: cannot be written: {reason}")


def check_picture_path(
    path: str,
    other_files: Iterable[str | Path | None] = (),
    suffixes: Sequence[str] = PICTURE_SUFFIXES,
) -> None:
    """Check a path as `check_output` does, and also that it ends in one of the `suffixes`."""
    if Path(path).suffix.lower() not in suffixes:
        raise InputError(
            f"{printable(path)}: a picture's name must end in one of {' '.join(suffixes)}"
        )
    check_output(path, other_files)


def check_picture_or_html_path(path: str, other_files: Iterable[str | Path | None] = ()) -> None:
    """Check a path as `check_picture_path` does, but also allow an HTML page with a 3-D view."""
    check_picture_path(path, other_files, (*PICTURE_SUFFIXES, ".html"))
    if Path(path).suffix.lower() == ".html":
        require_viser(f"{printable(path)}: a 3-D page")


def require_viser(feature: str) -> None:
    """Raise `InputError`, naming the feature, if the optional 3-D library viser is missing."""
    if find_spec("viser") is None:
        raise InputError(f"{feature} needs viser: run `pip install '.[view]'` in the source folder")
