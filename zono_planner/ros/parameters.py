"""ROS parameters, declared from a schema and checked before they are applied."""

import array
import difflib
from collections.abc import Callable, Mapping
from typing import Any, Generic

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from zono_planner.errors import InputError
from zono_planner.ros.configuration import (
    DEPENDENT_DEFAULTS,
    Configuration,
    NodeParametersT,
    Schema,
    checked_names,
    effective_value,
    is_under_any,
    scenario_declarations,
)
from zono_planner.settings.declare import Spec


class Parameters(Generic[NodeParametersT]):
    """Keeps `configuration` equal to a node's parameters. A bad initial value is an InputError.

    The type argument is the dataclass of the parameters that only this node has.
    """

    configuration: Configuration[NodeParametersT]

    def __init__(
        self, node: Node, schema: Schema[NodeParametersT], on_change: Callable[[], None]
    ) -> None:
        self._node, self._schema, self._on_change = node, schema, on_change
        # rclpy has no public way to read the values that a node was started with.
        self._given_values = {
            name: _value(item) for name, item in node._parameter_overrides.items()
        }
        self._all_values: dict[str, Any] = {}  # The given values, and the defaults of the rest.
        self._is_declaring = False
        self._apply({})
        self._warn_of_misspellings()
        node.add_on_set_parameters_callback(self._check)
        node.add_post_set_parameters_callback(self._apply_and_notify)

    def _values_after(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Return the value that every parameter would have after `changes`.

        If a parameter was not given and its default depends on other settings, its value is None.
        `Schema.configuration` computes that default.
        """
        given = {**self._given_values, **changes}
        return {
            name: given.get(name, None if name in DEPENDENT_DEFAULTS else default)
            for name, _, default in self._schema.declarations(self._aircraft_names(given))
        }

    def _aircraft_names(self, values: Mapping[str, Any]) -> list[str]:
        defaults = {name: default for name, _, default in scenario_declarations()}
        return checked_names(values.get("aircraft", defaults["aircraft"]))

    def _apply(self, changes: Mapping[str, Any]) -> None:
        self._all_values = self._values_after(changes)
        self._given_values.update(changes)
        self.configuration = self._schema.configuration(self._all_values)
        # Declaring a parameter calls `_check` and `_apply_and_notify`, which must do nothing then.
        self._is_declaring = True
        for name, spec, default in self._schema.declarations(list(self.configuration.fleet)):
            if not self._node.has_parameter(name):
                # `changeable` may list a whole section: "risk" covers every "risk.<key>".
                is_changeable = is_under_any(name, self._schema.changeable)
                descriptor = _descriptor(spec, read_only=not is_changeable)
                settings = self.configuration.settings
                value = effective_value(name, spec, default, self._all_values[name], settings)
                self._node.declare_parameter(name, value, descriptor, ignore_override=True)
        self._is_declaring = False

    def _check(self, changes: list[Parameter]) -> SetParametersResult:
        try:
            if not self._is_declaring:
                self._schema.configuration(self._values_after(_values_by_name(changes)))
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _apply_and_notify(self, changes: list[Parameter]) -> None:
        if not self._is_declaring:
            self._apply(_values_by_name(changes))
            self._on_change()

    def _warn_of_misspellings(self) -> None:
        """Warn of unknown names that look misspelt. The other names may belong to another node."""
        known = [*self._all_values, *(name for name, _, _ in scenario_declarations())]
        sections = {name.partition(".")[0] for name in self._all_values if "." in name}
        for name in self._given_values.keys() - known:
            nearest = difflib.get_close_matches(name, known, n=1, cutoff=0.8)
            if nearest or name.partition(".")[0] in sections:
                advice = f" Did you mean {nearest[0]}?" if nearest else ""
                self._node.get_logger().warning(f"{name} is not a parameter of this node.{advice}")


def _descriptor(spec: Spec, read_only: bool) -> ParameterDescriptor:
    """Describe a setting. Typing is dynamic, so that a float parameter accepts an integer."""
    descriptor = ParameterDescriptor(
        description=f"{spec.description} [{spec.unit}]" if spec.unit else spec.description,
        additional_constraints=f"One of {', '.join(spec.choices)}" if spec.choices else "",
        read_only=read_only,
        dynamic_typing=True,
    )
    if spec.kind is float:
        span = FloatingPointRange(from_value=float(spec.low), to_value=float(spec.high))
        descriptor.floating_point_range = [span]
    elif spec.kind is int:
        descriptor.integer_range = [IntegerRange(from_value=int(spec.low), to_value=int(spec.high))]
    return descriptor


def _values_by_name(parameters: list[Parameter]) -> dict[str, Any]:
    return {parameter.name: _value(parameter) for parameter in parameters}


def _value(parameter: Parameter) -> Any:
    value = parameter.value
    return list(value) if isinstance(value, array.array) else value
