"""Write the reference in docs/scenario.md from the declarations of the settings.

Run `python -m tools.settings_page` after a setting changes.
"""

from dataclasses import MISSING
from inspect import getdoc
from pathlib import Path
from typing import Any

from zono_planner.atomic import write_atomically
from zono_planner.formats.fleet_keys import PoseKeys
from zono_planner.plans.scenario import Aircraft
from zono_planner.settings.declare import KIND_NAMES, Section, Spec, declared_settings, subsections
from zono_planner.settings.presets import GENTLE_FEEDBACK, PRESETS
from zono_planner.settings.sections import Origin, Settings

PAGE = Path(__file__).resolve().parents[1] / "docs" / "scenario.md"
MARK = "<!-- The rest of this page is written by `python -m tools.settings_page`. -->\n"


def page() -> str:
    """Return the page as it should be."""
    tables = [
        _table("Top level", "Beside `area`, `aircraft` and the sections below.", Settings),
        _table("`origin`", getdoc(Origin), Origin),
        _table("`aircraft`", "Each entry, beside its `name`, `start`, `via` and `goal`.", Aircraft),
        _table("`start`, `via` and `goal`", getdoc(PoseKeys), PoseKeys),
        *(_table(f"`{name}`", getdoc(kind), kind, name) for name, kind in subsections(Settings)),
    ]
    return "\n".join([PAGE.read_text("utf-8").partition(MARK)[0] + MARK, *tables])


def _table(title: str, summary: str | None, section: type[Section], key: str = "") -> str:
    head = f"### {title}\n\n{summary}\n\n| Key | Default | Values | Meaning |\n{'| --- ' * 4}|\n"
    return head + "".join(
        f"| `{name}` | {_defaults(key, name, default)} | {_values(spec)} | {spec.description} |\n"
        for name, spec, default in declared_settings(section)
    )


def _defaults(section: str, name: str, default: Any) -> str:
    key = f"{section}.{name}"
    others = {"`field`": PRESETS["field"], "with wind or lags": GENTLE_FEEDBACK}
    cases = (f"{case}: {_default(values[key])}" for case, values in others.items() if key in values)
    return "; ".join([_default(default), *cases])


def _default(value: Any) -> str:
    if value is MISSING or value is None:
        return "required" if value is MISSING else "unset"
    if isinstance(value, bool):
        return f"`{value}`".lower()
    return f"`{value}`" if isinstance(value, str) else f"`{value:.10g}`"


def _values(spec: Spec) -> str:
    if spec.kind is list:
        return f"a list, each {spec.low:.10g} to {spec.high:.10g} {spec.unit}"
    if spec.kind in (int, float):
        return f"{spec.low:.10g} to {spec.high:.10g} {spec.unit}".rstrip()
    return ", ".join(f"`{choice}`" for choice in spec.choices) or KIND_NAMES[spec.kind]


if __name__ == "__main__":
    write_atomically(PAGE, page())
