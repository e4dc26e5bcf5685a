"""The public interface as sets of facts, by subject. A later release may only add facts.

`python -m support.interface` prints them, to be stored at a release.
"""

import inspect
import re
from os import PathLike
from pathlib import Path

import click

import zono_planner
from zono_planner.cli.main import COMMANDS, main
from zono_planner.ros import schemas
from zono_planner.ros.configuration import Schema, is_under_any, scenario_declarations

ROOT = Path(__file__).resolve().parents[2]


def interface():
    return dict([*_python(), *_commands(), *_parameters(), *_ros_graph()])


def _python():
    for name in zono_planner.__all__:
        owner = getattr(zono_planner, name)
        if owner is not zono_planner.InputError:
            yield name, _arguments(owner)
        for member, value in vars(owner).items():
            if not member.startswith("_") and (callable(value) or isinstance(value, property)):
                yield f"{name}.{member}", _arguments(value) if callable(value) else ["property"]


def _arguments(function):
    """An argument is known by its name, its default and, unless it is a keyword, its position."""
    arguments = inspect.signature(function).parameters.values()
    return [f"required:{sum(item.default is item.empty for item in arguments)}"] + [
        f"{'*' if item.kind == item.KEYWORD_ONLY else position}:{item.name}"
        + ("" if item.default is item.empty else f"={item.default!r}")
        for position, item in enumerate(arguments)
    ]


def _commands():
    for name in COMMANDS:
        options = main.get_command(click.Context(main), name).params
        yield f"zono-planner {name}", [f"required:{sum(item.required for item in options)}"]
        for position, item in enumerate(
            item for item in options if isinstance(item, click.Argument)
        ):
            yield f"zono-planner {name} argument {position}", _option(item)
        for item in (item for item in options if isinstance(item, click.Option)):
            for flag in (*item.opts, *item.secondary_opts):
                yield f"zono-planner {name} {flag}", _option(item)


def _option(item):
    facts = item.to_info_dict()
    kind = facts["type"]
    facts |= {key: kind.get(key) for key in ("min", "max")}
    keys = "default", "min", "max", "nargs", "multiple", "is_flag"
    return [f"{key}:{facts.get(key)}" for key in keys] + list(kind.get("choices", ()))


def _parameters():
    shared = list(scenario_declarations(["ns"]))
    for name, spec, default in shared:
        yield f"key {name}", _setting(spec, default)
    for schema in (item for item in vars(schemas).values() if isinstance(item, Schema)):
        declared = list(schema.declarations(["ns"]))
        names = [name for name, _, _ in declared]
        yield f"{schema.node} takes", names
        yield (
            f"{schema.node} changes",
            [name for name in names if is_under_any(name, schema.changeable)],
        )
        for name, spec, default in (item for item in declared if item not in shared):
            yield f"{schema.node} {name}", _setting(spec, default)


def _setting(spec, default):
    span = [f"min:{spec.low:g}", f"max:{spec.high:g}"] if spec.kind in (int, float) else []
    kinds = ["PathLike", "str"] if spec.kind is PathLike else [spec.kind.__name__]
    return [*kinds, f"default:{default!r}".replace(" ", ""), *span, *spec.choices]


def _ros_graph():
    """Other tests hold the manual's table of topics to the running nodes."""
    [nodes] = re.findall(r"^NODES = (.*)", (ROOT / "setup.py").read_text(), re.MULTILINE)
    yield "executables", [f"{node}_node" for node in re.findall(r"\w+", nodes)]
    for path in sorted(ROOT.glob("launch/*.launch.py")):
        declared = re.findall(r'"(\w+)": \(\s*"(\w*)",', path.read_text())
        yield path.name, [f"{name}:={default}" for name, default in declared]
    pages = "".join(path.read_text() for path in sorted(ROOT.glob("docs/ros*.md")))
    row = r"^\| `(/\S+)` \| (\w+/\w+) \| \w+ \|( yes | )\|"
    for topic, kind, latched in re.findall(row, pages, re.MULTILINE):
        yield topic, [kind, "latched" if latched.strip() else "volatile"]


if __name__ == "__main__":
    for subject, facts in interface().items():
        print(f"{subject} | {' '.join(facts)}".rstrip())
