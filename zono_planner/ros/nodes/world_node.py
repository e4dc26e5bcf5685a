"""world_node: publishes the map as GeoJSON, the terrain and airspace, and the GNSS ephemeris."""

from typing import Any

from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from zono_planner.errors import InputError
from zono_planner.formats.ground import with_terrain_and_zones
from zono_planner.formats.ground.message import encode_ground
from zono_planner.formats.maps import geojson_text, read_map
from zono_planner.formats.skies import read_orbit_files_as_text
from zono_planner.plans.scenario import flying_area
from zono_planner.ros.messages.scenery import city_markers
from zono_planner.ros.node import ERROR, LATCHED, OK, Node, run
from zono_planner.ros.schemas import WORLD, WorldNodeSettings
from zono_planner.ros.topics.world_input import BUILDINGS, EPHEMERIS, GROUND
from zono_planner.world.city import City
from zono_planner.world.frame import LocalFrame


class WorldNode(Node[WorldNodeSettings]):
    """Reads its files at the start, and again when a parameter changes."""

    def __init__(self, **options: Any) -> None:
        super().__init__(WORLD, **options)
        settings = self.config.settings
        if not (settings.map.file or settings.gnss.file or self.config.origin):
            raise InputError("world_node has nothing to publish: set map.file and gnss.file")
        self._text_publishers = {
            topic: self.create_publisher(String, self.with_fleet_namespace(topic), LATCHED)
            for topic in (BUILDINGS, GROUND, EPHEMERIS)
        }
        self._markers = self.create_publisher(MarkerArray, "city", LATCHED)
        self._sent_text_by_topic: dict[str, str] = {}
        self._origin = self.config.origin
        self._city_to_draw: City | None = None
        self._publish()
        self.create_wall_timer(0.2, self._draw)

    def on_reconfigured(self) -> None:
        """Publish the new files. If a file is bad, report it and leave its topic unchanged."""
        try:
            self._publish()
        except InputError as error:
            self.set_health(ERROR, f"{error}. The last valid data is still published")

    def _publish(self) -> None:
        settings = self.config.settings
        if settings.gnss.file:
            size_limits = settings.limits
            ephemeris_text = read_orbit_files_as_text(settings.gnss.file, size_limits)
            self._send(EPHEMERIS, ephemeris_text)
        if city := self._city():
            # "Ground" means the terrain and the airspace zones.
            city = with_terrain_and_zones(city, settings, flying_area(settings, city, fleet=()))
            # If the settings no longer name ground files, an empty ground replaces the latched one.
            should_send_ground = (
                settings.has_terrain_or_airspace_files or GROUND in self._sent_text_by_topic
            )
            is_ground_new = should_send_ground and self._send(GROUND, encode_ground(city))
            if self._send(BUILDINGS, geojson_text(city)) or is_ground_new:
                self._origin, self._city_to_draw = city.frame.origin, city
        elif settings.has_terrain_or_airspace_files:
            raise InputError("terrain and airspace need map.file, or origin.lat and origin.lon")
        self.set_health(OK, f"published {' and '.join(self._sent_text_by_topic)}")

    def _draw(self) -> None:
        """Publish the city's markers only once they have a subscriber: they are slow to build."""
        if self._city_to_draw and self._markers.get_subscription_count():
            self._markers.publish(city_markers(self._city_to_draw, self.config.settings))
            self._city_to_draw = None

    def _city(self) -> City | None:
        """Return the map or, given only an origin, a city with no buildings."""
        settings = self.config.settings
        if not settings.map.file:
            return City.empty(LocalFrame(self._origin)) if self._origin else None
        reading = read_map(settings.map.file, settings.map, self._origin, settings.limits)
        if not reading.is_georeferenced:
            raise InputError(
                f"{settings.map.file}: does not say where it is; set origin.lat and origin.lon"
            )
        return reading.city

    def _send(self, topic: str, text: str) -> bool:
        """Publish a text unless it repeats the topic's last one. Return whether it was sent."""
        if self._sent_text_by_topic.get(topic) == text:
            return False
        self._sent_text_by_topic[topic] = text
        self._text_publishers[topic].publish(String(data=text))
        return True


def main() -> None:
    """Run the node."""
    run(WorldNode)


if __name__ == "__main__":
    main()
