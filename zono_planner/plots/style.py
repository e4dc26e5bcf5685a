"""The Matplotlib style of every picture, and the saving of a figure."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zono_planner.atomic import write_atomically
from zono_planner.errors import InputError
from zono_planner.plots.scene import FAINT_COLOUR, TEXT_COLOUR, Style

_STYLE: Style = {
    "text.parse_math": False,  # Names come from users' files, and may hold a dollar sign.
    "font.size": 9.5,
    "text.color": TEXT_COLOUR,
    "axes.edgecolor": "#c3cad1",
    "axes.labelcolor": FAINT_COLOUR,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.xmargin": 0,
    "xtick.color": FAINT_COLOUR,
    "ytick.color": FAINT_COLOUR,
    "grid.color": "#e9ecef",
    "legend.frameon": False,
    "legend.handlelength": 1.5,
    "legend.columnspacing": 1.4,
}


@contextmanager
def project_style() -> Iterator[None]:
    """Draw in the project's style, whatever the user's Matplotlib settings."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def format_of(path: str | PathLike[str]) -> str:
    """Return a file's suffix, in lower case and without the dot."""
    return Path(path).suffix.lower().removeprefix(".")


def rendered(draw: Callable[[], Figure], file_format: str) -> bytes:
    """Draw a figure in the project's style, and return the content of its file."""
    stream = io.BytesIO()
    with project_style():
        draw().savefig(stream, format=file_format, dpi=130)
    return stream.getvalue()


def save_figure(path: str | PathLike[str], draw: Callable[[], Figure]) -> None:
    """Draw a figure that is not animated, and save it in the format that `path` ends in."""
    if format_of(path) == "gif":
        raise InputError(f"{path}: this is a still picture. Use .png, .svg or .pdf")
    write_atomically(path, rendered(draw, format_of(path)))


def style_chart(axes: Axes) -> None:
    """Give a panel horizontal grid lines, and no frame at its top and right."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y")
    axes.set_axisbelow(True)
