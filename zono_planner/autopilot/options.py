"""The settings of the bridge. Reading them needs neither ROS nor pymavlink.

The bridge links this package to an autopilot over MAVLink, and runs as the ROS node `mavlink_node`.
Each declaration gives the default, then the choices, type or range, and last the description.
`typed_setting` declares a string or a flag, and `count` an integer.
"""

from dataclasses import dataclass

from zono_planner.settings.declare import Section, choice, count, number, typed_setting

ADDRESS_FORMS = "udpin:HOST:PORT, udpout:HOST:PORT, tcp:HOST:PORT or /dev/DEVICE,BAUD"


@dataclass(frozen=True)
class BridgeOptions(Section):
    """The bridge's settings, which are the ROS parameters of `mavlink_node`."""

    connection: str | None = typed_setting(None, str, f"Required: {ADDRESS_FORMS}.")
    send: str = choice(
        "commands",
        ("commands", "mission", "nothing"),
        "Stream the controller's commands, upload each plan as a mission, or only listen.",
    )
    into: str | None = typed_setting(
        None, str, "With `send: mission`: the path of a mission file to insert each route into."
    )
    odometry: bool = typed_setting(False, bool, "Send the estimate to the autopilot as ODOMETRY.")
    target_system: int = count(1, 1, 255, "The autopilot's system ID.")
    source_system: int = count(
        0, 0, 255, "The bridge's system ID. 0 means the same as `target_system`."
    )
    signing_key_file: str | None = typed_setting(
        None, str, "A file with the autopilot's signing passphrase, or its key in hexadecimal."
    )
    command_timeout: float = number(
        0.5, 0.05, 5, "s", "A command or estimate older than this is not sent."
    )
    max_bank_deg: float | None = number(
        None,
        5,
        70,
        "deg",
        "Steepest bank that is commanded. Unset: 45, or 60 with `preset: field` (real aircraft).",
    )
    home_altitude: float = number(
        0.0,
        -5000,
        5000,
        "m",
        "Height of the autopilot's home above the ground at the plan's origin.",
    )
    air_temperature: float | None = number(
        None,
        -60,
        60,
        "°C",
        "Used to convert calibrated to true airspeed. Unset: the standard atmosphere is assumed.",
    )
    trim_throttle: float = number(0.6, 0, 1, "", "Throttle in level flight.")
    trim_pitch_deg: float = number(0.0, -15, 15, "deg", "Pitch in level flight.")
    speed_gain: float = number(
        0.2, 0, 2, "s/m", "Throttle added for each m/s below the target airspeed."
    )
    altitude_gain: float = number(
        0.3, 0, 2, "1/s", "Climb rate commanded for each metre below the target altitude."
    )

    @property
    def own_system_id(self) -> int:
        """The MAVLink system ID from which the bridge sends its messages."""
        return self.source_system or self.target_system

    def bank_limit_deg(self, preset: str) -> float:
        """Return the bank limit.

        `preset` is the scenario's set of defaults: "paper" (idealised) or "field" (real flights).
        """
        return self.max_bank_deg or (60.0 if preset == "field" else 45.0)
