"""Receives the buildings, the terrain, the airspace zones and the GNSS ephemeris from ROS topics.

Buildings come as map text on `BUILDINGS`, as an occupancy grid on `GRID`, or both. A `City` is the
parsed map. The terrain and the airspace zones come in one message, which is parsed as a `Ground`. A
`Sky` holds the satellites' orbits. `settings.limits` caps the sizes of the inputs.
"""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from std_msgs.msg import String

from zono_planner.errors import InputError
from zono_planner.formats.ground.message import Ground, parse_ground
from zono_planner.formats.maps import parse_map
from zono_planner.formats.maps.grid import city_from_grid
from zono_planner.formats.skies import parse_sky
from zono_planner.gnss.sky import Sky
from zono_planner.plans.scheduled_flight import utc
from zono_planner.ros.messages import MAP_FRAME, state_of
from zono_planner.ros.node import ERROR, OK, Node
from zono_planner.ros.worker import Worker
from zono_planner.settings.sections import Origin, Settings
from zono_planner.world.city import City

BUILDINGS, GRID, EPHEMERIS = "/buildings", "/map", "/gnss/ephemeris"
GROUND = "/ground"
"""The topic of the terrain and the airspace. A node waits for it if the node's parameters name a
terrain or airspace file.
"""
RECEIVER_EPHEMERIS = "gnss/ephemeris"
"""In an aircraft's namespace: the topic of the ephemeris that the aircraft's receiver uses. Once a
message has come on it, the fleet's ephemeris is ignored.
"""


class WorldInput:
    """Parses messages on a worker thread, and keeps the last valid result of each topic.

    `time` returns the time in nanoseconds for which the ephemeris is wanted, or 0 if not known yet.
    `origin` returns the origin of the plans being flown, or None.
    """

    def __init__(
        self,
        node: Node[Any],
        on_change: Callable[[], None],
        time: Callable[[], int],
        origin: Callable[[], Origin | None],
    ) -> None:
        self.city: City | None = None
        """The buildings of both map topics, with the terrain and the airspace."""
        self.sky: Sky | None = None
        self._node, self._on_change = node, on_change
        self._time_ns, self._origin_of_plans = time, origin
        self._worker = Worker(node)
        self._unparsed: dict[str, Any] = {}
        self._last_contents: dict[str, object] = {}
        """The content of each topic's last message, by which repeats are recognised."""
        self._maps: dict[str, tuple[Any, City]] = {}
        """Each map topic's last valid message, and the result of parsing it."""
        self._buildings: City | None = None
        self._ground: Ground | None = None
        message_types = {GROUND: String, BUILDINGS: String, GRID: OccupancyGrid, EPHEMERIS: String}
        for topic, message_type in message_types.items():
            receive = partial(self._receive, topic)
            node.listen(message_type, node.with_fleet_namespace(topic), receive, latched=True)
        self._has_receiver_ephemeris = False
        if node.resolve_topic_name(RECEIVER_EPHEMERIS) != node.with_fleet_namespace(EPHEMERIS):
            receive_from_receiver = partial(self._receive, EPHEMERIS, is_from_receiver=True)
            node.listen(String, RECEIVER_EPHEMERIS, receive_from_receiver, latched=True)

    @property
    def origin(self) -> Origin | None:
        """The origin of the frame `map`, or None if it is not known yet.

        It comes from the plans being flown, else the node's `origin` parameter, else the first map.
        """
        given_origin = self._origin_of_plans() or self._node.config.origin
        return given_origin or (self._buildings.frame.origin if self._buildings else None)

    @property
    def busy(self) -> bool:
        """Whether a message is being parsed."""
        return self._worker.busy

    def missing(self) -> list[str]:
        """Say what has yet to arrive."""
        missing, full_name = [], self._node.with_fleet_namespace
        if self._buildings is None and GRID in self._unparsed and self.origin is None:
            missing.append(f"origin.lat and origin.lon, to place {full_name(GRID)}")
        elif self._buildings is None:
            missing.append(f"a map on {full_name(BUILDINGS)} or {full_name(GRID)}")
        elif self.city is None:
            missing.append(
                f"the terrain and airspace on {full_name(GROUND)}, with the map's origin"
            )
        return missing if self.sky else [*missing, f"an ephemeris on {full_name(EPHEMERIS)}"]

    def refresh(self) -> None:
        """Start parsing the next queued message. Call this if the time or origin may be new."""
        if self.busy:
            return
        settings, origin = self._node.config.settings, self.origin
        for topic, (message, city) in self._maps.items():
            # If the origin has changed, parse the map again.
            if city.frame.origin != origin:
                self._unparsed.setdefault(topic, message)
        if EPHEMERIS in self._unparsed and (time_ns := self._time_ns()):
            self._start_parsing(EPHEMERIS, _parse_sky, settings, time_ns)
        elif GROUND in self._unparsed:
            self._start_parsing(GROUND, _parse_ground, settings)
        elif BUILDINGS in self._unparsed:
            self._start_parsing(BUILDINGS, _parse_buildings, settings, origin)
        elif GRID in self._unparsed and origin:
            self._start_parsing(GRID, _parse_grid, settings, origin)

    def _receive(self, topic: str, message: Any, *, is_from_receiver: bool = False) -> None:
        """Queue a message to be parsed, unless it is a repeat. Many map servers send repeats."""
        self._has_receiver_ephemeris |= is_from_receiver
        if topic == EPHEMERIS and self._has_receiver_ephemeris and not is_from_receiver:
            return
        if (content := _content(message)) != self._last_contents.get(topic):
            self._last_contents[topic], self._unparsed[topic] = content, message
            self.refresh()

    def _start_parsing(self, topic: str, parse: Callable[..., Any], *arguments: Any) -> None:
        message = self._unparsed.pop(topic)
        self._worker.start(
            partial(parse, message, *arguments), partial(self._on_parsed, topic, message)
        )

    def _on_parsed(self, topic: str, message: Any, outcome: "Future[Any]") -> None:
        try:
            result = outcome.result()
        except InputError as error:
            self._node.set_health(ERROR, f"{error}. The last good one stays", topic)
            if topic in self._maps and self._maps[topic][0] is message:
                del self._maps[topic]  # This map parsed earlier, but fails with the new origin.
                self.city = self._buildings = None
        else:
            self._node.set_health(OK, "read", topic)
            if topic == EPHEMERIS:
                self.sky = result
            elif topic == GROUND:
                self._ground = result
                self.city = self._with_ground()
            else:
                self._maps[topic] = message, result
                cities = [city for _, city in self._maps.values()]
                origin = result.frame.origin
                self._buildings = _merged([city for city in cities if city.frame.origin == origin])
                self.city = self._with_ground()
        self.refresh()
        self._on_change()

    def _with_ground(self) -> City | None:
        """Return the buildings with their terrain and airspace, or None while those are missing."""
        city, ground, settings = self._buildings, self._ground, self._node.config.settings
        if ground is None:
            return None if settings.has_terrain_or_airspace_files else city
        if city is None or city.frame.origin != ground.origin:
            return None
        if settings.terrain.file and ground.terrain is None:
            return None
        return replace(city, terrain=ground.terrain, zones=ground.zones)


def _content(message: String | OccupancyGrid) -> object:
    """Return what a message says, without its stamps."""
    if isinstance(message, String):
        return message.data
    info = message.info
    geometry = message.header.frame_id, info.resolution, info.width, info.height, info.origin
    return geometry, message.data


def _parse_sky(message: String, settings: Settings, time_ns: int) -> Sky:
    sky = parse_sky(message.data, EPHEMERIS, utc(time_ns), settings.limits).only_constellations(
        settings.gnss.systems
    )
    if not sky.names:
        raise InputError(f"{EPHEMERIS}: has no satellite of gnss.systems ({settings.gnss.systems})")
    return sky


def _parse_ground(message: String, settings: Settings) -> Ground:
    return parse_ground(message.data, GROUND, settings.limits)


def _parse_buildings(message: String, settings: Settings, origin: Origin | None) -> City:
    reading = parse_map(message.data, BUILDINGS, settings.map, origin, settings.limits)
    if not reading.is_georeferenced:
        raise InputError(f"{BUILDINGS}: does not say where it is; set origin.lat and origin.lon")
    return reading.city


def _parse_grid(message: OccupancyGrid, settings: Settings, origin: Origin) -> City:
    info, frame = message.info, message.header.frame_id
    if frame != MAP_FRAME:
        raise InputError(f"{GRID}: its frame is {frame!r:.60}, not {MAP_FRAME!r}")
    if len(message.data) != info.width * info.height:
        raise InputError(
            f"{GRID}: has {len(message.data)} cells, not {info.width} by {info.height}"
        )
    cells = np.reshape(message.data, (info.height, info.width))
    x, y, yaw = state_of(info.origin).tolist()
    return city_from_grid(
        cells, info.resolution, (x, y, yaw), settings.map, origin, settings.limits
    )


def _merged(cities: list[City]) -> City:
    """Return every building of the cities, within the bounds that they have in common.

    If their bounds do not overlap, the bounds of the first city that has any are used.
    """
    if len(cities) == 1:
        return cities[0]
    boxes = np.array([city.bounds for city in cities if city.bounds])
    west, south = boxes[:, :2].max(axis=0).tolist()
    east, north = boxes[:, 2:].min(axis=0).tolist()
    return City(
        cities[0].frame,
        np.concatenate([city.footprints for city in cities]),
        np.concatenate([city.heights for city in cities]),
        np.concatenate([city.forbidden for city in cities]),  # Obstacles at any altitude.
        (west, south, east, north) if west < east and south < north else tuple(boxes[0].tolist()),
        elevations=np.concatenate([city.top_elevations_or_nan for city in cities]),  # Of the roofs.
        passes_signals=np.concatenate([~city.blocks_signals for city in cities]),
    )
