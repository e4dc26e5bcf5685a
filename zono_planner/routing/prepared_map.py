"""The map data that is cached between searches. It is independent of satellites and wind."""

from zono_planner.plans.scenario import Scenario
from zono_planner.routing.explored_trees import ExploredTrees
from zono_planner.tube.obstacles import ObstacleMaps, area_of

MAX_PRECOMPUTED_AREA_M2 = 5e6
"""In an area up to this size, the distances to obstacles are computed in advance."""


class PreparedMap:
    """Holds a scenario's obstacle maps. The map for a range of altitudes is built on first use.

    `explored` holds the nodes that the latest route search visited, so that they can be drawn.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._map_inputs = _map_inputs(scenario)
        self.maps, self.explored = ObstacleMaps(scenario), ExploredTrees()
        settings = scenario.settings
        start_altitude = scenario.aircraft[0].start.altitude if scenario.aircraft else None
        altitude = settings.altitude_or_default(start_altitude)  # None gives the default altitude.
        start_map = self.maps.between(low=altitude, high=altitude)
        self.area = west, south, east, north = start_map.area
        if (east - west) * (north - south) <= MAX_PRECOMPUTED_AREA_M2:
            start_map.clearance.fill_all()  # Compute the whole grid of distances to obstacles.

    def has_same_maps(self, scenario: Scenario) -> bool:
        """Return whether another scenario has the same obstacle maps."""
        return _map_inputs(scenario) == self._map_inputs


def _map_inputs(scenario: Scenario) -> tuple[object, ...]:
    """Return everything that the obstacle maps depend on."""
    settings, vehicle = scenario.settings, scenario.settings.vehicle
    return (
        scenario.city,
        area_of(scenario),
        scenario.city.active_zones(settings),
        settings.terrain,
        vehicle.radius,
        vehicle.vertical_margin,
        vehicle.max_speed * settings.model.dt,
    )
