"""Each node's own parameters, and the scenario settings that the node reads. Needs no ROS.

A float parameter is declared as `number(default, minimum, maximum, unit, description)`, and an
integer as `count(default, minimum, maximum, description, unit)`. The constants that end in `_KEYS`
list settings, or whole sections of settings, from the scenario file.

In a `Schema`, `uses` lists the scenario's settings that the node takes, and `changeable` the
parameters that may change at run time. `is_onboard` means that there is one node per aircraft.
The key `aircraft` lists the aircraft's names, and `fleet` holds each aircraft's start and goal.
"""

from dataclasses import dataclass

from zono_planner.autopilot.options import BridgeOptions
from zono_planner.receiver.options import ReceiverOptions
from zono_planner.ros.configuration import Schema
from zono_planner.settings.declare import (
    Section,
    choice,
    count,
    declared_settings,
    number,
    typed_setting,
)
from zono_planner.settings.sections import MAX_COORDINATE_M, GnssSettings, MapSettings

_GNSS_SIGNAL_KEYS = tuple(
    f"gnss.{key}" for key, _, _ in declared_settings(GnssSettings) if key not in ("file", "time")
)
_MAP_READING_KEYS = tuple(
    f"map.{key}" for key, _, _ in declared_settings(MapSettings) if key != "file"
)
_VEHICLE_KEYS = ("preset", "guidance", "vehicle")  # `preset` chooses a set of default settings.
_TERRAIN_AND_AIRSPACE_KEYS = ("terrain", "airspace")
_FLIGHT_MODEL_KEYS = (
    "origin",
    "altitude",
    *_TERRAIN_AND_AIRSPACE_KEYS,
    *_VEHICLE_KEYS,
    "wind",
    "model",  # The time step, and the noise of the motion and the compass.
    "limits",  # Caps on the sizes of input files and messages.
    *_MAP_READING_KEYS,
    *_GNSS_SIGNAL_KEYS,
)
_SAFETY_CHECK_KEYS = (
    "area",
    "control",  # The LQR weights, which say how tightly the aircraft follows its route.
    "risk",
    "tube",  # How the bound on the position error along the route is computed.
)
_SEARCH_KEYS = (
    "levels",  # The allowed cruise altitudes.
    "graph",
    "search",
    "traffic",
)


@dataclass(frozen=True)
class PlannerNodeSettings(Section):
    """The planner's own parameters."""

    hold: float = number(
        60.0,
        0,
        3600,
        "s",
        "How long to circle at each goal. The circling is extended when half of this time is left."
        " 0: no circling.",
    )
    lead: float = number(
        3.0,
        1,
        600,
        "s",
        "Time from receiving a goal until the aircraft switches to the plan for that goal.",
    )
    roll_call: float = number(
        5.0,
        0,
        86_400,
        "s",
        "Timeout, in wall time, for each aircraft to report its current plan at start-up.",
    )
    join_only: bool = typed_setting(
        False,
        bool,
        "Only join flights that are under way: plan from reported positions, not from start poses.",
    )
    wind_tolerance: float = number(
        0.1, 0, 10, "m/s", "Ignore a forecast on `/wind` that is this close to the forecast in use."
    )
    lockstep: bool = typed_setting(False, bool, "Stop the simulator's clock while a plan is made.")


@dataclass(frozen=True)
class EkfNodeSettings(Section):
    """The filter's own parameters."""

    measurement_wait: float = number(
        0.15,
        0.001,
        10,
        "s",
        "How long past a filter step's timestamp to wait for a late measurement.",
    )
    lockstep: bool = typed_setting(
        False,
        bool,
        "For simulation. Wait for the map, and also for a plan or a measured altitude, before"
        " starting. If a step's measurements are sent again, publish that step's estimate again.",
    )


@dataclass(frozen=True)
class ControllerNodeSettings(Section):
    """The controller's own parameters."""

    stale_steps: int = count(2, 2, 1000, "Age at which an estimate is stale.", "steps")


@dataclass(frozen=True)
class SimulatorNodeSettings(Section):
    """The simulator's own parameters."""

    speed: float = number(
        1.0, 0, 1e6, "", "Simulated seconds per wall second. 0: as fast as possible."
    )
    seed: int = count(0, 0, 2**32 - 1, "The same seed gives the same flight.")
    loiter: bool = typed_setting(
        False, bool, "Each aircraft circles above its start until it has a plan."
    )
    until: float = number(1e9, 0, 1e9, "s", "The clock pauses once this much time is simulated.")
    patience: float = number(
        10.0, 0.1, 86_400, "s", "Wall time to wait for a silent node before flying on without it."
    )
    stop_on_arrival: bool = typed_setting(
        False, bool, "Exit when no aircraft is on its way to a goal."
    )
    report: str | None = typed_setting(
        None,
        str,
        "With `stop_on_arrival`, a JSON file to write each aircraft's track and outcome to.",
    )
    draw_every_step: bool = typed_setting(
        False,
        bool,
        "Publish the aircraft's markers at every step, as a recording needs. Otherwise publish them"
        " at most ten times a second of wall time.",
    )
    fault: str = choice(
        "none",
        ("none", "lost", "bias", "outage", "rates", "wind", "compass"),
        "A fault of the first aircraft. `lost`: the highest satellite that its plan uses is lost."
        " `bias`: that satellite's pseudorange is biased. `outage`: all satellites are lost."
        " `rates`: the range rates stop. `wind`: the wind's error exceeds `wind.error` by"
        " 4 m/s. `compass`: the compass is 20° off.",
    )
    fault_time: float = number(10.0, 0, 1e9, "s", "The time from the departure until the fault.")
    fault_duration: float = number(1e9, 0, 1e9, "s", "How long the fault lasts.")
    fault_bias: float = number(
        150.0, -MAX_COORDINATE_M, MAX_COORDINATE_M, "m", "Size of the `bias` fault."
    )


@dataclass(frozen=True)
class RecorderNodeSettings(Section):
    """The recorder's own parameters."""

    file: str = typed_setting("flight.mcap", str, "The bag, which is written when the node ends.")


@dataclass(frozen=True)
class WorldNodeSettings(Section):
    """The world node has no parameters of its own."""


PLANNER = Schema(
    "planner_node",
    PlannerNodeSettings,
    uses=(
        "aircraft",
        "fleet",
        "gnss.time",
        *_FLIGHT_MODEL_KEYS,
        *_SAFETY_CHECK_KEYS,
        *_SEARCH_KEYS,
    ),
    # Settings that the onboard nodes share with the planner cannot change at run time.
    changeable=("aircraft", "hold", "lead", "area", "risk", *_SEARCH_KEYS),
)
EKF = Schema(
    "ekf_node", EkfNodeSettings, uses=(*_FLIGHT_MODEL_KEYS, *_SAFETY_CHECK_KEYS), is_onboard=True
)
CONTROLLER = Schema(
    "controller_node",
    ControllerNodeSettings,
    uses=(*_VEHICLE_KEYS, "wind", "model", *_GNSS_SIGNAL_KEYS),
    is_onboard=True,
)
SIMULATOR = Schema(
    "simulator_node",
    SimulatorNodeSettings,
    uses=("aircraft", "fleet", "gnss.time", *_FLIGHT_MODEL_KEYS),
    changeable=("aircraft", "speed", "until", "patience"),
)
MAVLINK = Schema(
    "mavlink_node",
    BridgeOptions,
    uses=("origin", "altitude", *_VEHICLE_KEYS, "model.dt", "wind", "gnss.range_rate_variance"),
    is_onboard=True,
)
RECEIVER = Schema(
    "receiver_node",
    ReceiverOptions,
    uses=("gnss.file", "gnss.systems", "model.dt", "limits"),
    is_onboard=True,
)
RECORDER = Schema("recorder_node", RecorderNodeSettings, uses=("aircraft",))
WORLD = Schema(
    "world_node",
    WorldNodeSettings,
    uses=(
        "preset",
        "origin",
        "altitude",
        "levels",
        "vehicle.vertical_margin",
        "limits",
        "map",
        "gnss.file",
        "area",
        *_TERRAIN_AND_AIRSPACE_KEYS,
    ),
    changeable=("map", "gnss.file", "area", "terrain.file", "airspace"),
)
