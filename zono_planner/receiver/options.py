"""The settings of the GNSS receiver driver. Reading them needs neither ROS nor pyubx2."""

from dataclasses import dataclass

from zono_planner.settings.declare import Section, choice, number, typed_setting

RECEIVER_ADDRESS_FORMS = "/dev/DEVICE, /dev/DEVICE,BAUD, tcp:HOST:PORT, or a u-blox or RINEX log"


@dataclass(frozen=True)
class ReceiverOptions(Section):
    """The parameters of `receiver_node`.

    `number`, `choice` and `typed_setting` (for text or a flag) each declare a parameter: its
    default, its allowed values or type, and its description.
    """

    receiver: str | None = typed_setting(None, str, f"Required: {RECEIVER_ADDRESS_FORMS}.")
    configure: bool = typed_setting(
        True,
        bool,
        "Set the receiver's baud rate, measurement rate, messages and constellations."
        " The receiver forgets these settings at power-off.",
    )
    receiver_port: str = choice(
        "auto",
        ("auto", "USB", "UART1", "UART2"),
        "Which of the receiver's ports is in use. auto: USB for /dev/ttyACM*, or else UART1.",
    )
    share_ephemeris: bool = typed_setting(
        True, bool, "Also publish the ephemeris to the whole fleet."
    )
    replay_speed: float = number(
        1.0, low=0.01, high=1000, unit="", description="Playback speed of a log. 1: real time."
    )
