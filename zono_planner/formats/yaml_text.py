"""Parses YAML. Each scalar except null is kept as text, and the line of each key is recorded.

YAML 1.1 would read `1e-3` as text, `010` as eight and the name `no` as false. So scalars are
converted later, to the type that each setting declares.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import yaml

from zono_planner.errors import InputError
from zono_planner.formats.text import printable
from zono_planner.settings.sections import Limits

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_CHARACTERS_PER_NODE = 100
"""The length of text that counts as one YAML node.

The setting `limits.yaml_aliases` caps the total number of nodes that aliases expand to. A long
scalar counts as several nodes, so that the cap also limits the amount of text.
"""
_NULLS = ("", "~", "null")


@dataclass(frozen=True)
class YamlDocument:
    """A parsed file. `content` is nested dicts, lists, strings and None.

    `lines` maps each key path, such as `a.b[0].c`, to its line number. `source` names the file.
    """

    source: str
    content: Any
    lines: dict[str, int]

    @contextmanager
    def locating_errors(self) -> Iterator[None]:
        """Prefix each `InputError` with the file name.

        If the message starts with a key path, that key's line number is added too.
        """
        try:
            yield
        except InputError as error:
            text = str(error)
            keys = [key for key in self.lines if _starts_with_key(text, key)]
            line = f"line {self.lines[max(keys, key=len)]}: " if keys else ""
            raise InputError(f"{self.source}: {line}{text}") from error


def _starts_with_key(text: str, key: str) -> bool:
    return text.startswith(key) and text[len(key) : len(key) + 1] in ".[: "


def parse_yaml(text: str, source: str, limits: Limits) -> YamlDocument:
    """Parse one document. A repeated key is an error; anchors and `<<` merges work."""
    # Text that is copied from a web page may be indented with no-break spaces.
    builder = _YamlBuilder(text.replace("\xa0", " "), limits)
    try:
        return YamlDocument(source, builder.document(), builder.lines)
    except yaml.MarkedYAMLError as error:
        raise InputError(f"{source}: {_syntax_problem(error, text)}") from error
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{source}: line {line}: not valid YAML: {error.reason}") from error
    except (ValueError, OverflowError) as error:
        raise InputError(f"{source}: line {builder.line}: {error}") from error


def _syntax_problem(error: yaml.MarkedYAMLError, text: str) -> str:
    # libyaml reads ahead, so it may reach its own nesting limit before `_YamlBuilder` reaches ours.
    if "nesting" in str(error.problem):
        return "is nested deeper than limits.nesting"
    mark = error.problem_mark
    row, column = (mark.line, mark.column) if mark else (0, 0)
    problem = f"line {row + 1}, column {column + 1}: not valid YAML: {printable(error.problem)}"
    if error.context and error.context_mark:
        problem += f" ({error.context} from line {error.context_mark.line + 1})"
    if re.match(r" *\t", "".join(text.split("\n")[row : row + 1])):
        problem += ". Indent with spaces, not tabs"
    return problem


class _YamlBuilder:
    """Builds values from the parser's events, counting depth and aliases as it goes."""

    def __init__(self, text: str, limits: Limits) -> None:
        self.lines: dict[str, int] = {}
        self.line = 1
        self._events = yaml.parse(text, _LOADER)
        self._limits = limits
        self._anchors: dict[str, tuple[Any, int]] = {}
        """For each anchor, its value and its number of nodes."""
        self._node_count = 0
        self._aliased_node_count = 0

    def document(self) -> Any:
        content = None
        for event in self._events_until(yaml.StreamEndEvent):
            if isinstance(event, yaml.NodeEvent):
                value = self._read_value(event, path="", depth=1)
                if content is not None and value is not None:
                    raise InputError("a second YAML document ends here; only one is read")
                content = content if value is None else value
        return content

    def _events_until(self, end: type) -> Iterator[Any]:
        """Yield the parser's events up to the next event of type `end`."""
        event: Any
        for event in self._events:
            if isinstance(event, end):
                return
            self.line = event.start_mark.line + 1
            yield event

    def _read_value(self, event: Any, path: str, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._expand_alias(str(event.anchor))
        nodes_before = self._node_count
        self._node_count += 1
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            self._node_count += len(event.value) // _CHARACTERS_PER_NODE
            is_quoted_or_block = bool(event.style)
            is_null = not is_quoted_or_block and event.value.lower() in _NULLS
            value = None if is_null else event.value
        elif depth > self._limits.nesting:
            raise InputError(f"is nested deeper than limits.nesting ({self._limits.nesting})")
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._read_sequence(path, depth)
        else:
            value = self._read_mapping(path, depth)
        if event.anchor:
            self._anchors[event.anchor] = value, self._node_count - nodes_before
        return value

    def _expand_alias(self, anchor: str) -> Any:
        if anchor not in self._anchors:
            raise InputError(
                f"the alias *{anchor} must come after the end of the value anchored as &{anchor}"
            )
        value, size = self._anchors[anchor]
        self._node_count += size
        self._aliased_node_count += size
        if self._aliased_node_count > self._limits.yaml_aliases:
            raise InputError(
                f"aliases expand past limits.yaml_aliases ({self._limits.yaml_aliases})"
            )
        return value

    def _read_sequence(self, path: str, depth: int) -> list[Any]:
        items: list[Any] = []
        for event in self._events_until(yaml.SequenceEndEvent):
            key_path = f"{path}[{len(items)}]"
            self.lines[key_path] = self.line
            items.append(self._read_value(event, key_path, depth + 1))
        return items

    def _read_mapping(self, path: str, depth: int) -> dict[str, Any]:
        members: dict[str, Any] = {}
        events = self._events_until(yaml.MappingEndEvent)
        for event in events:
            if not isinstance(event, yaml.ScalarEvent):
                raise InputError("a key must be a plain word")
            key = event.value.strip()
            key_path = f"{path}.{printable(key):.60}".removeprefix(".")
            if key in members:
                raise InputError(f"{key_path} is given twice, first on line {self.lines[key_path]}")
            self.lines[key_path] = self.line
            members[key] = self._read_value(next(events), key_path, depth + 1)
        return _merged(members)


def _merged(members: dict[str, Any]) -> dict[str, Any]:
    """Resolve the merge key `<<`. Explicit keys take priority, then the first merged mapping."""
    bases = members.pop("<<", [])
    for base in bases if isinstance(bases, list) else [bases]:
        if not isinstance(base, dict):
            raise InputError("<< must be followed by a mapping, or a list of them")
        members = base | members
    return members
