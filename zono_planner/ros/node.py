"""What every node shares: qualities of service, parameters, diagnostics, start and stop."""

import gc
import logging
import signal
import sys
from collections.abc import Callable
from typing import Any, Generic

import rclpy
import rclpy.node
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.clock import Clock, ClockType
from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rclpy.signals import SignalHandlerOptions

from zono_planner.errors import BAD_INPUT_STATUS, InputError
from zono_planner.ros.configuration import (
    DEFAULT_AIRCRAFT_NAME,
    Configuration,
    NodeParametersT,
    Schema,
)
from zono_planner.ros.copies import DuplicateFilter
from zono_planner.ros.messages import header, status_message
from zono_planner.ros.parameters import Parameters

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
"""Reliable, and kept for a subscriber that comes late."""
RELIABLE = QoSProfile(depth=50)
"""For publishing frequent messages. Both reliable and best-effort subscribers can connect."""
SENSOR_QOS = QoSProfile(depth=50, reliability=ReliabilityPolicy.BEST_EFFORT)
"""For subscribing to frequent messages. It connects to any publisher."""

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
_JUMP_BACK_NS = 1_000_000_000
"""A node resets when its clock goes back by more than this."""
_SHUTDOWN_TIMEOUT_S = 8
"""Shutting DDS down can hang in native code. After this long, SIGALRM ends the process."""


class Node(rclpy.node.Node, Generic[NodeParametersT]):
    """A node whose parameters follow a schema, and whose health is on `/diagnostics`.

    `NodeParametersT` is the dataclass of the node's own parameters. An onboard node serves one
    aircraft, and runs in the namespace FLEET/AIRCRAFT. Other nodes run in the fleet's namespace,
    FLEET, which may be the root.
    """

    def __init__(self, schema: Schema[NodeParametersT], **options: Any) -> None:
        if schema.is_onboard:
            options.setdefault("namespace", DEFAULT_AIRCRAFT_NAME)
        super().__init__(schema.node, **options)
        namespace = self.get_namespace().rstrip("/")
        self._fleet_namespace = namespace.rpartition("/")[0] if schema.is_onboard else namespace
        self.finished = False
        """A subclass sets this to end the process."""
        self._parameter_store = Parameters(self, schema, self.on_reconfigured)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", RELIABLE)
        self._health: dict[str, tuple[bytes, str, dict[str, Any]]] = {}
        self._wall_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._last_now_ns = 0
        self.create_wall_timer(0.5, self._publish_health)

    @property
    def config(self) -> Configuration[NodeParametersT]:
        """The parameters as they are now."""
        return self._parameter_store.configuration

    @property
    def aircraft(self) -> str:
        """The name of the aircraft that an onboard node serves: the last part of its namespace."""
        return str(self.get_namespace()).rpartition("/")[2]

    @property
    def uses_sim_time(self) -> bool:
        """Whether time comes from `/clock`."""
        return bool(self.get_parameter("use_sim_time").value)

    def with_fleet_namespace(self, topic: str) -> str:
        """Return `topic`, which must start with a slash, prefixed with the fleet's namespace."""
        return f"{self._fleet_namespace}{topic}"

    def now(self) -> int:
        """Return ROS time in nanoseconds, or 0 until simulated time has started.

        If the clock has jumped back, call `on_clock_jump` first.
        """
        before, self._last_now_ns = self._last_now_ns, self.get_clock().now().nanoseconds
        if self._last_now_ns < before - _JUMP_BACK_NS:
            self.get_logger().warning("the clock jumped back: resetting")
            self.on_clock_jump()
        return self._last_now_ns

    def create_publisher(self, *arguments: Any, **options: Any) -> Any:
        """Create a publisher without rclpy's event handlers, which double the cost of a spin."""
        options.setdefault("event_callbacks", PublisherEventCallbacks(use_default_callbacks=False))
        return super().create_publisher(*arguments, **options)

    def create_subscription(self, *arguments: Any, **options: Any) -> Any:
        """Create a subscription without rclpy's event handlers, which slow down each spin."""
        handlers = SubscriptionEventCallbacks(use_default_callbacks=False)
        options.setdefault("event_callbacks", handlers)
        return super().create_subscription(*arguments, **options)

    def listen(
        self,
        message_type: type,
        topic: str,
        callback: Callable[[Any], None],
        *,
        latched: bool = False,
    ) -> None:
        """Subscribe to a topic that users publish, whatever its publishers' quality of service.

        A best-effort subscription matches every publisher, but loses large messages and gets no
        latched ones. So this also creates a reliable subscription and, with `latched`, a
        transient-local one. `callback` is called once for each message, even if it arrives twice.
        """
        duplicate_filter = DuplicateFilter()

        def receive(data: bytes, info: dict[str, int]) -> None:
            if duplicate_filter.is_new(info["source_timestamp"]):
                callback(deserialize_message(data, message_type))

        if latched:
            reliable = QoSProfile(depth=1)
            best_effort = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
            profiles = [LATCHED, reliable, best_effort]
        else:
            profiles = [RELIABLE, SENSOR_QOS]
        for profile in profiles:
            self.create_subscription(message_type, topic, receive, profile, raw=True)

    def create_wall_timer(self, seconds: float, callback: Callable[[], None]) -> Any:
        """Return a wall-clock timer, which keeps running while simulated time stands still."""
        return self.create_timer(seconds, callback, clock=self._wall_clock)

    def set_health(
        self,
        level: bytes,
        message: str,
        component: str = "",
        /,
        *,
        is_waiting: bool = False,
        **values: Any,
    ) -> None:
        """Set the health of the node, or of one `component` of the node.

        A change of level or message is logged and published at once. `is_waiting` marks a normal
        wait for an input, which is not logged as a warning. `values` are published as key-value
        pairs.
        """
        changed = self._health.get(component, (OK, ""))[:2] != (level, message)
        self._health[component] = level, message, values
        if not changed:
            return
        self._publish_health()
        self.log(level, message, component, is_waiting=is_waiting)

    def log(
        self, level: bytes, message: str, component: str = "", *, is_waiting: bool = False
    ) -> None:
        """Log at a diagnostic level. With `is_waiting`, a warning is logged as information."""
        line = f"{component}: {message}" if component else message
        # Each severity needs its own call: rclpy raises if one call site changes its severity.
        if level == ERROR:
            self.get_logger().error(line)
        elif level != OK and not is_waiting:
            self.get_logger().warning(line)
        else:
            self.get_logger().info(line)

    def on_reconfigured(self) -> None:
        """React to a change of `config`. A subclass may override this."""

    def on_clock_jump(self) -> None:
        """React to the clock jumping back. A subclass may override this."""

    def _publish_health(self) -> None:
        name = self.get_fully_qualified_name()
        statuses = [
            status_message(f"{name}: {component}" if component else name, level, message, values)
            for component, (level, message, values) in self._health.items()
        ]
        stamped = header(self.get_clock().now().nanoseconds)
        self._diagnostics.publish(DiagnosticArray(header=stamped, status=statuses))


class _RosLogHandler(logging.Handler):
    """Forwards warnings from Python's `logging` to a node's ROS log."""

    def __init__(self, node: Node[Any]) -> None:
        super().__init__(logging.WARNING)
        self._log = node.get_logger()

    def emit(self, record: logging.LogRecord) -> None:
        self._log.warning(record.getMessage())


def run(make_node: Callable[[], Node[Any]]) -> None:
    """Spin a node until it finishes or gets SIGINT or SIGTERM. Exit with status 2 on bad input."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    # rclpy's own handlers would shut the context down while a callback is running.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = make_node()
        package_log = logging.getLogger("zono_planner")
        # A forked node inherits its parent's log handlers, which would print each warning twice.
        package_log.handlers, package_log.propagate = [_RosLogHandler(node)], False
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        gc.freeze()  # Else the collector scans all imported modules, which can delay a step.
        while not signals and not node.finished:
            executor.spin_once()
        signal.alarm(_SHUTDOWN_TIMEOUT_S)
        node.destroy_node()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT_STATUS)
    finally:
        rclpy.try_shutdown()
