"""The ground, the buildings and the airspace as markers for RViz and Foxglove."""

from visualization_msgs.msg import MarkerArray

from zono_planner.plans.scenario import flying_area
from zono_planner.plots.shapes.city import city_shapes
from zono_planner.ros.messages.markers import replacement_markers
from zono_planner.settings.sections import Settings
from zono_planner.world.city import City


def city_markers(city: City, settings: Settings) -> MarkerArray:
    """Return markers of the city, which replace all earlier markers on their topic.

    Buildings that reach the highest cruise altitude are shown as obstacles.
    """
    cruise_altitudes = settings.levels or [settings.altitude]
    shapes = city_shapes(
        city, settings, flying_area(settings, city, fleet=()), max(cruise_altitudes)
    )
    # Flat ground would hide the viewer's own grid.
    return replacement_markers(shape for shape in shapes if city.terrain or shape.name != "ground")
