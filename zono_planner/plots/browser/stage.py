"""`ShapeServer`: a server that draws 3-D shapes in web browsers, with the viser library.

A `Scene` holds the scenario and the plan to draw. It is unrelated to `server.scene`, which is
viser's scene graph.
"""

import io
import socket
from collections import defaultdict
from collections.abc import Sequence
from contextlib import redirect_stdout
from typing import Any

import numpy as np
import viser
from numpy.typing import NDArray

from zono_planner.arrays import Array, Indices
from zono_planner.errors import InputError
from zono_planner.formats.text import printable
from zono_planner.plans.scenario import flying_area
from zono_planner.plots.scene import Scene
from zono_planner.plots.shapes.camera import FIELD_OF_VIEW, camera_for
from zono_planner.plots.shapes.city import city_shapes
from zono_planner.plots.shapes.flights import scene_shapes
from zono_planner.plots.shapes.primitives import (
    Arrow,
    Curve,
    Segments,
    Shape,
    Surface,
    Text,
    rgb,
    segments_of,
)
from zono_planner.settings.sections import Area

LOOPBACK = "127.0.0.1"
_SUN_POSITION = (-0.45, -0.6, 1.0)
"""East, north and up. The light comes from the south-west, so that walls differ in shade."""
_ARROW_WIDTH_PX = 3.5


class _PrivateServer(viser.ViserServer):
    """A viser server with sharing disabled, so that it never opens a tunnel to a public relay."""

    def request_share_url(self, verbose: bool = True) -> None:
        return None


class ShapeServer:
    """Named groups of shapes, served to browsers until `close`. Port 0 takes any free port."""

    def __init__(self, host: str = LOOPBACK, port: int = 0) -> None:
        _check_address(host)
        with redirect_stdout(io.StringIO()):  # viser prints a banner even when it is not verbose.
            self.server = _PrivateServer(host, port, verbose=False)
        self.groups: dict[str, Sequence[Shape]] = {}
        """The shapes that are drawn now, by the name of their group."""
        self._nodes: dict[str, dict[str, Any]] = defaultdict(dict)
        """For each group, viser's handle of each shape, by its path in the scene graph."""
        self._city_inputs: object = None
        """The values from which the city was last drawn, kept to detect a change."""
        scene_graph = self.server.scene
        scene_graph.configure_environment_map(None)
        scene_graph.configure_default_lights(enabled=False, cast_shadow=False)
        scene_graph.add_light_ambient("/light/sky", intensity=1.2)
        scene_graph.add_light_directional("/light/sun", intensity=2.4, position=_SUN_POSITION)

    @property
    def url(self) -> str:
        """The address to open in a browser on this computer."""
        host = self.server.get_host()
        host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)
        if ":" in host:  # An IPv6 address goes in brackets.
            host = f"[{host}]"
        return f"http://{host}:{self.server.get_port()}"

    def close(self) -> None:
        """Stop the server."""
        with redirect_stdout(io.StringIO()):
            self.server.stop()

    def aim_camera(self, scene: Scene) -> None:
        """Set the camera with which a browser starts, so that it shows the whole scene."""
        camera, initial = camera_for(scene), self.server.initial_camera
        initial.fov = FIELD_OF_VIEW
        initial.near, initial.far = camera.near, camera.far
        initial.look_at, initial.position = camera.target, camera.position

    def show_city(self, scene: Scene) -> None:
        """Draw the ground, the buildings and the airspace, unless they are unchanged."""
        city, settings = scene.scenario.city, scene.scenario.settings
        area = flying_area(settings, city, scene.scenario.aircraft)
        _, highest_altitude = scene.altitude_range
        airspace_in_force = city.active_zones(settings)
        inputs = city, area, highest_altitude, airspace_in_force
        if inputs != self._city_inputs:
            self._city_inputs = inputs
            self.show("city", city_shapes(city, settings, area, highest_altitude))

    def show_plan(self, scene: Scene) -> None:
        """Draw the planned flights, rejected routes, flown tracks and labelled points."""
        self.show("plan", scene_shapes(scene))

    def show(self, group: str, shapes: Sequence[Shape]) -> None:
        """Replace the shapes of a group."""
        old_nodes, nodes = self._nodes[group], {}
        name_counts: dict[str, int] = defaultdict(int)
        with self.server.atomic():
            for shape in shapes:
                name = shape.name.replace("/", " ")
                name_counts[name] += 1
                suffix = f" {name_counts[name]}" if name_counts[name] > 1 else ""
                path = f"/{group}/{name}{suffix}"
                if (node := self._add(path, shape)) is not None:
                    nodes[path] = node
            for path in old_nodes.keys() - nodes.keys():
                old_nodes[path].remove()
        self._nodes[group], self.groups[group] = nodes, shapes

    def show_image(self, group: str, image: NDArray[np.uint8], area: Area, altitude: float) -> None:
        """Draw a horizontal image over an area, as its own group. Row 0 is the northern edge."""
        west, south, east, north = area
        self._nodes[group][f"/{group}"] = self.server.scene.add_image(
            f"/{group}",
            image[::-1],  # viser lays the first row in the south.
            east - west,
            north - south,
            position=((west + east) / 2, (south + north) / 2, altitude),
            cast_shadow=False,
            receive_shadow=False,
        )

    def _add(self, path: str, shape: Shape) -> Any:
        """Add or replace the shape at `path`. Return viser's handle, or None for an empty shape."""
        match shape:
            case Surface():
                return self._add_surface(path, shape)
            case Segments():
                return self._add_lines(path, shape.ends, shape.colour, shape.width_px)
            case Curve():
                ends = segments_of(shape.points)
                return self._add_lines(path, ends, shape.colour, shape.width_px)
            case Arrow():
                return self._add_lines(path, _arrow_lines(shape), shape.colour, _ARROW_WIDTH_PX)
            case Text():
                return self.server.scene.add_label(
                    path, shape.text, position=shape.position, anchor="bottom-center"
                )

    def _add_lines(self, path: str, ends: Array, colour: str, width_px: float) -> Any:
        ends = ends[np.isfinite(ends).all(axis=(1, 2))]
        if not len(ends):
            return None
        return self.server.scene.add_line_segments(
            path, ends, rgb(colour), thickness=width_px, thickness_units="screen"
        )

    def _add_surface(self, path: str, surface: Surface) -> Any:
        is_finite = np.isfinite(surface.triangles).all(axis=(1, 2))
        if not is_finite.any():
            return None
        corners = surface.triangles[is_finite].reshape(-1, 3)
        faces = np.arange(len(corners)).reshape(-1, 3)
        no_shadows: dict[str, Any] = {"cast_shadow": False, "receive_shadow": False}
        if surface.corner_colours is not None:
            colours = surface.corner_colours[is_finite].reshape(-1, 3)
            model = _coloured_glb(corners, faces, colours)
            return self.server.scene.add_glb(path, model, **no_shadows)
        is_opaque = surface.opacity == 1
        return self.server.scene.add_mesh_simple(
            path,
            corners,
            faces,
            color=rgb(surface.colour),
            opacity=None if is_opaque else surface.opacity,
            flat_shading=True,
            side="front" if is_opaque else "double",
            **no_shadows,
        )


def _arrow_lines(arrow: Arrow) -> Array:
    """Return the shaft and the two barbs of a horizontal arrow."""
    back = 0.25 * (arrow.tail - arrow.head)
    aside = 0.5 * np.array([-back[1], back[0], 0])
    starts = [arrow.tail, arrow.head + back + aside, arrow.head + back - aside]
    return np.array([(start, arrow.head) for start in starts])


def _coloured_glb(corners: Array, faces: Indices, colours: Array) -> bytes:
    """Return a mesh as binary glTF, the only form in which viser takes per-vertex colours."""
    import trimesh  # Slow to import, and only terrain needs it.

    linear = np.round(255 * colours**2.2).astype(np.uint8)  # glTF colours are linear, not sRGB.
    mesh = trimesh.Trimesh(corners, faces, vertex_colors=linear, process=False)

    def disable_lighting(document: dict[str, Any]) -> None:
        document["extensionsUsed"] = ["KHR_materials_unlit"]
        document["materials"] = [{"extensions": {"KHR_materials_unlit": {}}}]
        document["meshes"][0]["primitives"][0]["material"] = 0

    return trimesh.exchange.gltf.export_glb(
        trimesh.Scene(mesh), tree_postprocessor=disable_lighting
    )


def _check_address(host: str) -> None:
    """Raise `InputError` if the address cannot be bound, since viser would hang on it."""
    try:
        family, *_, address = socket.getaddrinfo(host, 0, type=socket.SOCK_STREAM)[0]
        with socket.socket(family) as probe:
            probe.bind(address)
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot listen on {printable(host)}: {error}") from error
