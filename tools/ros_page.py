"""Write config/*.yaml, and the parameters in docs/ros-reference.md, from the nodes' schemas.

Run `python -m tools.ros_page` after a parameter changes.
"""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from tools.settings_page import _table
from zono_planner.atomic import write_atomically
from zono_planner.ros.configuration import (
    DEFAULT_AIRCRAFT_NAME,
    DEPENDENT_DEFAULTS,
    Declaration,
    Schema,
    is_under_any,
    scenario_declarations,
)
from zono_planner.ros.schemas import CONTROLLER, EKF, MAVLINK, PLANNER, RECEIVER, SIMULATOR, WORLD
from zono_planner.settings.declare import declared_settings

ROOT = Path(__file__).resolve().parents[1]
MARK = "<!-- The rest of this page is written by `python -m tools.ros_page`. -->\n"
SCHEMAS: list[Schema[Any]] = [PLANNER, EKF, CONTROLLER, SIMULATOR, WORLD, RECEIVER, MAVLINK]


def files() -> dict[Path, str]:
    """Return each file as it should be."""
    page = ROOT / "docs" / "ros-reference.md"
    shared = _block("/**", scenario_declarations([DEFAULT_AIRCRAFT_NAME]))
    own = [_block(f"/**/{schema.node}", _own(schema)) for schema in SCHEMAS if _own(schema)]
    sections = [_section(schema) for schema in SCHEMAS if schema is not MAVLINK]
    return {
        page: "\n".join([page.read_text("utf-8").partition(MARK)[0] + MARK, *sections]),
        ROOT / "config" / "settings.yaml": (
            "# The scenario's settings as parameters, at their defaults. Give every node the same\n"
            "# file: the guarantee holds only if they agree. A default that depends on `preset`\n"
            f"# or on the wind is commented out, since a value here would override it.\n{shared}"
        ),
        ROOT / "config" / "nodes.yaml": "\n".join(
            ["# Each node's own parameters, at their defaults.", *own]
        ),
    }


def _own(schema: Schema[Any]) -> list[Declaration]:
    names = [name for name, _, _ in declared_settings(schema.node_section)]
    return [item for item in schema.declarations() if item[0] in names]


def _block(node: str, declarations: Iterable[Declaration]) -> str:
    lines = [f"{node}:", "  ros__parameters:"]
    for name, spec, default in declarations:
        span = f"{spec.low:g} to {spec.high:g} {spec.unit}" if spec.kind in (int, float) else ""
        values = span.strip() or ", ".join(spec.choices)
        lines.append(f"    # {spec.description}" + (f" ({values})" if values else ""))
        line = f"{name}:" if default is None else f"{name}: {json.dumps(default)}"
        lines.append(
            f"    # {line}" if default is None or name in DEPENDENT_DEFAULTS else f"    {line}"
        )
    return "\n".join(lines) + "\n"


def _section(schema: Schema[Any]) -> str:
    """List a whole section of the scenario by its name, and a part of one key by key."""
    every = [name for name, _, _ in scenario_declarations([DEFAULT_AIRCRAFT_NAME])]
    used = []
    for section in dict.fromkeys(name.partition(".")[0] for name in every):
        keys = [name for name in every if is_under_any(name, [section])]
        taken = [name for name in keys if is_under_any(name, schema.uses)]
        left = [f"`{name}`" for name in keys if name not in taken]
        if len(left) < len(taken):
            used.append(f"`{section}`" + (f" (but for {' and '.join(left)})" if left else ""))
        else:
            used += [f"`{name}`" for name in taken]
    summary = f"Uses {', '.join(used)}."
    if schema.changeable:
        summary += f" While it runs, {_listed(schema.changeable)} can be changed."
    title = f"`{schema.node}`"
    return (
        _table(title, summary, schema.node_section)
        if _own(schema)
        else f"### {title}\n\n{summary}\n"
    )


def _listed(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


if __name__ == "__main__":
    for path, text in files().items():
        write_atomically(path, text)
