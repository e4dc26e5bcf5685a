import math
from dataclasses import dataclass, replace

import pytest
import yaml

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")

from tools.ros_page import SCHEMAS
from zono_planner.errors import InputError
from zono_planner.ros.configuration import Schema
from zono_planner.ros.node import Node
from zono_planner.settings.convert import settings_from
from zono_planner.settings.declare import Section, number


@dataclass(frozen=True)
class Own(Section):
    lead: float = number(3.0, 1, 10, "s", "How far ahead.")


class Sample(Node):
    changes = 0

    def __init__(self, **options):
        uses = ("preset", "control", "vehicle", "gnss", "area", "origin", "aircraft", "fleet")
        super().__init__(Schema("sample", Own, uses, ("vehicle", "aircraft", "area")), **options)

    def on_reconfigured(self):
        self.changes += 1


def test_a_parameter_has_its_description_unit_and_range(ros):
    descriptor = ros.add(Sample).describe_parameter("vehicle.speed")
    assert descriptor.description == "Nominal airspeed. [m/s]"
    [span] = descriptor.floating_point_range
    assert (span.from_value, span.to_value) == (0.1, 200.0)


def test_values_are_taken_as_people_type_them(ros):
    given = {"vehicle.speed": 12, "area": [-5, -5, 5, 5], "gnss.time": "2022-02-17 18:00"}
    node = ros.add(Sample, {**given, "gnss.clock": "Synced"})
    settings = node.config.settings
    assert (settings.vehicle.speed, settings.area) == (12.0, (-5.0, -5.0, 5.0, 5.0))
    assert (settings.gnss.time.hour, settings.gnss.clock) == (18, "synced")
    assert node.config.origin is None


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        ({"lead": 0.5}, "lead must be from 1 to 10 s"),
        ({"vehicle.speed": math.nan}, "vehicle.speed must be from"),
        ({"vehicle.speed": "fast"}, "vehicle.speed must be a number"),
        ({"vehicle.speed": 25.0}, "between min_speed"),
        ({"origin.lat": 35.0}, "origin.lon is required"),
        ({"fleet.uas1.start.x": 0.0, "fleet.uas1.start.y": 0.0}, "start.yaw is required"),
        ({"fleet.uas1.hold": -1.0}, "fleet.uas1.hold must be from"),
        ({"aircraft": ["uas 1"]}, "'uas 1' cannot be a ROS namespace"),
        ({"aircraft": ["a", "a"]}, "two are named 'a'"),
        ({"fleet.uas1.via": [0.0, 250.0]}, "via must be a list such as"),
        ({"fleet.uas1.via": ["x=0"]}, r"via\[0\].y is required"),
        ({"aircraft": "uas1"}, "must be a list"),
    ],
)
def test_a_bad_first_value_is_refused_with_its_reason(ros, given, reason):
    with pytest.raises(InputError, match=reason):
        ros.add(Sample, given)


def test_a_bad_change_is_refused_with_its_reason_and_a_good_one_applied(ros):
    node = ros.add(Sample)
    for change, reason in [
        ({"vehicle.speed": 25}, "between min_speed"),
        ({"vehicle.speed": 1e9}, "out of range"),
        ({"lead": 4.0}, "read-only"),
        ({"aircraft": ["9lives"]}, "cannot be a ROS namespace"),
    ]:
        assert reason in ros.set("/sample", change).reason
    assert (node.changes, node.config.settings.vehicle.speed) == (0, 15.0)
    assert ros.set("/sample", {"vehicle.speed": 25, "vehicle.max_speed": 30}).successful
    assert node.changes > 0
    assert node.config.settings.vehicle.speed == 25.0


def test_an_added_aircraft_gets_its_parameters(ros):
    node = ros.add(Sample, {"fleet.late.hold": 20})
    assert ros.set("/sample", {"aircraft": ["uas1", "late"]}).successful
    assert node.get_parameter("fleet.late.hold").value == 20.0
    assert node.config.fleet["late"].hold == 20.0


def test_a_misspelt_parameter_is_reported(ros, capfd):
    ros.add(Sample, {"vehicle.wind_bond": 3.0, "graph.spacing": 50.0})
    printed = capfd.readouterr().err
    assert "Did you mean vehicle.wind_bound?" in printed
    assert "graph.spacing" not in printed


def test_a_preset_gives_the_defaults_of_the_keys_that_are_not_given(ros):
    node = ros.add(Sample, {"preset": "field", "vehicle.turn_lag": 0, "gnss.slow_error": 3})
    given = {"vehicle": {"turn_lag": 0}, "gnss": {"slow_error": 3}}
    expected = settings_from({"preset": "field", **given})
    assert node.config.settings == expected
    assert node.get_parameter("vehicle.speed").value == expected.vehicle.speed != 15
    assert node.get_parameter("control.position").value == expected.control.position != 5
    assert ros.set("/sample", {"vehicle.radius": 2}).successful
    assert ros.set("/sample", {"area": [0, 0, 9, 9]}).successful
    assert node.config.settings.vehicle == replace(expected.vehicle, radius=2)


@pytest.mark.parametrize("preset", ["paper", "field"])
@pytest.mark.parametrize("schema", SCHEMAS, ids=lambda schema: schema.node)
def test_a_node_starts_from_its_own_dump(ros, tmp_path, schema, preset):
    given = {"preset": preset, "gnss.range_rate_variance": "null", "gnss.time": "2022-02-17 18:00"}
    first = ros.add(Node, given, schema=schema)
    if first.has_parameter("gnss.range_rate_variance"):
        assert first.config.settings.gnss.range_rate_variance is None
    values = {name: item.value for name, item in first.get_parameters_by_prefix("").items()}
    dump = {first.get_fully_qualified_name(): {"ros__parameters": values}}
    (tmp_path / "dump.yaml").write_text(yaml.safe_dump(dump))
    arguments = ["--ros-args", "--params-file", str(tmp_path / "dump.yaml")]
    assert ros.add(Node, schema=schema, cli_args=arguments).config == first.config
