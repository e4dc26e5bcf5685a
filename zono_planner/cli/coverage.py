"""`zono-planner coverage`: map the bound on the horizontal error of a GNSS receiver's fix.

The fix is the position that the receiver computes by itself, with no map of the buildings. There
is one map for each level, which is an altitude at which flights may cruise.
"""

import json
import math
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click
import numpy as np

from zono_planner.arrays import Array
from zono_planner.atomic import write_atomically
from zono_planner.cli.outputs import STILL_IMAGE_SUFFIXES, check_output, check_picture_path
from zono_planner.cli.progress import progress_bar
from zono_planner.cli.tables import table_lines
from zono_planner.corridor.coverage import Coverage, coverage_of
from zono_planner.errors import InputError
from zono_planner.formats.geotiff import geotiff
from zono_planner.formats.scenario_file import find_scenario, load_scenario
from zono_planner.formats.text import printable
from zono_planner.plans.scenario import Scenario
from zono_planner.plots.coverage_colours import COVERAGE_NOTE
from zono_planner.timescales import utc_text

_GOOD_BOUND_M = 20
"""An error bound of at most this counts as good. The table gives the fraction of such cells."""


@click.command("coverage")
@click.argument("source", metavar="SCENARIO")
@click.option("-o", "--output", metavar="FILE.tif", help="Write a GeoTIFF, one band per level.")
@click.option("--plot", metavar="FILE", help="Draw a map of each level: .png, .svg or .pdf.")
@click.option(
    "--cell",
    type=float,
    metavar="METRES",
    help="Side of a grid cell. Default: 5, or more in a large area.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
def command(
    source: str, output: str | None, plot: str | None, cell: float | None, as_json: bool
) -> None:
    """Map the bound on a GNSS receiver's position error over a scenario's area.

    The bound is computed at the scenario's `gnss.time`, at each altitude in its `levels`. A
    scenario with no `levels` uses its `altitude`. The bound is empirical, not a guarantee: real
    errors can be larger.
    """
    with progress_bar("Reading"):
        scenario = load_scenario(source)
    inputs: list[str | Path] = [find_scenario(source), *scenario.settings.files]
    if output is not None:
        _check_geotiff(output, inputs)
    if plot is not None:
        check_picture_path(plot, [*inputs, output], STILL_IMAGE_SUFFIXES)

    with progress_bar("Tracing satellite signals") as progress:
        coverage = coverage_of(scenario, cell=cell, progress=progress)
    title = f"{scenario.name}: the bound on the GNSS position error at {utc_text(scenario.time)}"
    level_statistics = [
        _statistics(*pair) for pair in zip(coverage.levels, coverage.fix_error_bounds, strict=True)
    ]
    if not as_json:
        click.echo(f"{title}, in cells of {coverage.cell:g} m")
        click.echo(
            "\n".join([*table_lines([_table_row(row) for row in level_statistics]), COVERAGE_NOTE])
        )
    if output is not None:
        write_atomically(output, _geotiff(coverage, scenario))
        click.echo(f"Wrote {printable(output)}", err=as_json)
    if plot is not None:
        from zono_planner.plots.coverage import draw_coverage  # Matplotlib is slow to import.

        draw_coverage(plot, coverage, title)
        click.echo(f"Drew {printable(plot)}", err=as_json)
    if as_json:
        grid = {"time": utc_text(scenario.time), "area": coverage.area, "cell": coverage.cell}
        click.echo(json.dumps(grid | {"levels": level_statistics, "note": COVERAGE_NOTE}, indent=2))


def _check_geotiff(path: str, inputs: list[str | Path]) -> None:
    if Path(path).suffix.lower() not in (".tif", ".tiff"):
        raise InputError(
            f"{printable(path)}: a GeoTIFF's name must end in .tif. Pictures use --plot"
        )
    check_output(path, inputs)
    if find_spec("rasterio") is None:
        raise InputError(
            "a GeoTIFF needs rasterio: run `pip install '.[terrain]'` in the source folder"
        )


def _geotiff(coverage: Coverage, scenario: Scenario) -> bytes:
    names = (f"altitude {level:g} m" for level in coverage.levels)
    bands = dict(zip(names, coverage.fix_error_bounds, strict=True))
    tags = {"time": utc_text(scenario.time), "note": COVERAGE_NOTE}
    return geotiff(bands, coverage.area, scenario.city.frame.origin, tags)


def _statistics(altitude: float, bounds: Array) -> dict[str, float | None]:
    """Return statistics of the error bounds at one altitude, leaving out cells in obstacles.

    A bound is NaN in an obstacle, and infinite with no fix. An infinite quantile becomes None.
    """
    bounds_outside_obstacles = np.sort(bounds[~np.isnan(bounds)])
    count = len(bounds_outside_obstacles)
    good_count = int((bounds_outside_obstacles <= _GOOD_BOUND_M).sum())

    def quantile(fraction: float) -> float | None:
        value = float(bounds_outside_obstacles[int(fraction * count)]) if count else math.inf
        return value if math.isfinite(value) else None

    return {
        "altitude": altitude,
        "share_free": count / bounds.size,
        "median": quantile(0.5),
        "percentile_90": quantile(0.9),
        f"share_within_{_GOOD_BOUND_M}_m": good_count / max(count, 1),
        "share_without_fix": int(np.isinf(bounds_outside_obstacles).sum()) / max(count, 1),
    }


def _table_row(statistics: dict[str, Any]) -> dict[str, str]:
    def metres(value: float | None) -> str:
        return "-" if value is None else f"{value:.1f} m"

    return {
        "altitude": f"{statistics['altitude']:g} m",
        "obstacle-free": f"{statistics['share_free']:.0%}",
        "median": metres(statistics["median"]),
        "90th percentile": metres(statistics["percentile_90"]),
        f"within {_GOOD_BOUND_M} m": f"{statistics[f'share_within_{_GOOD_BOUND_M}_m']:.0%}",
        "no fix": f"{statistics['share_without_fix']:.0%}",
    }
