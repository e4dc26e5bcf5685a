"""UBX commands that configure a u-blox receiver. They change only its RAM, until power-off.

Each function returns the same configuration in two forms: as messages for generation 8 (M8), and
as the configuration keys of later generations. A receiver rejects the form that it does not know.
The layouts follow u-blox's interface descriptions UBX-13003221 (M8) and UBX-18010854 (F9P).
"""

import struct
from collections.abc import Sequence

_RAW_MESSAGES = {"RAWX": b"\x02\x15", "SFRBX": b"\x02\x13"}
_DEFAULT_NMEA_MESSAGES = tuple(bytes([0xF0, number]) for number in range(6))
"""GGA, GLL, GSA, GSV, RMC and VTG."""
_PORT_IDS = {"UART1": 1, "UART2": 2}
# The `mode`, `inProtoMask` and `outProtoMask` of UBX-CFG-PRT.
_MODE_8N1 = 0x08C0
_INPUT_UBX_NMEA_RTCM = 0x23
_OUTPUT_UBX = 0x01
_SIGNALS = {
    "G": (0, "GPS", "L1CA"),
    "E": (2, "GAL", "E1"),
    "C": (3, "BDS", "B1"),
    "J": (5, "QZSS", "L1CA"),
}
"""For each constellation: its gnssId, and its name and signal in the configuration keys."""
_CHANNELS = {0: (8, 16), 2: (4, 8), 3: (8, 16), 5: (0, 3), 6: (8, 14)}
"""By gnssId: the default minimum and maximum number of tracking channels on generation 8."""
_GLONASS_GNSS_ID = 6


def raw_data_commands(period_s: float, port: str) -> bytes:
    """Ask for raw measurements and subframes every `period_s`, and switch NMEA off.

    `port` is the port on the receiver: USB, UART1 or UART2.
    """
    milliseconds = round(1000 * period_s)
    # A message's rate is 1 to send it at every epoch, and 0 to switch it off.
    rates = [(class_and_id, 1) for class_and_id in _RAW_MESSAGES.values()]
    rates += [(class_and_id, 0) for class_and_id in _DEFAULT_NMEA_MESSAGES]
    keys = [("CFG_RATE_MEAS", milliseconds), ("CFG_RATE_NAV", 1)]
    keys += [(f"CFG_MSGOUT_UBX_RXM_{name}_{port}", 1) for name in _RAW_MESSAGES]
    keys += [(f"CFG_{port}OUTPROT_UBX", 1), (f"CFG_{port}OUTPROT_NMEA", 0)]
    # CFG-RATE holds the period, the measurements per solution (1), and the time reference (1: GPS).
    return (
        _message("CFG-RATE", struct.pack("<3H", milliseconds, 1, 1))
        + b"".join(
            _message("CFG-MSG", class_and_id + bytes([rate])) for class_and_id, rate in rates
        )
        + _valset_message(keys)
    )


def baud_rate_commands(baud: int, port: str) -> bytes:
    """Set the baud rate of UART1 or UART2."""
    payload = struct.pack(
        "<B3xIIHH4x", _PORT_IDS[port], _MODE_8N1, baud, _INPUT_UBX_NMEA_RTCM, _OUTPUT_UBX
    )
    return _message("CFG-PRT", payload) + _valset_message([(f"CFG_{port}_BAUDRATE", baud)])


def constellation_commands(systems: str) -> bytes:
    """Enable the constellations with these RINEX letters. The receiver then restarts tracking."""
    enabled = {_SIGNALS[letter][0]: True for letter in systems}
    if {"E", "C"} <= set(systems):  # Generation 8 tracks at most three global constellations.
        enabled[_GLONASS_GNSS_ID] = False
    # Each block holds the gnssId, two channel counts, the enable flag, and a signal mask (1: L1).
    blocks = b"".join(
        struct.pack("<3BxBxBx", gnss_id, *_CHANNELS[gnss_id], is_enabled, 1)
        for gnss_id, is_enabled in sorted(enabled.items())
    )
    keys = []
    for _, name, signal in (_SIGNALS[letter] for letter in systems):
        keys += [(f"CFG_SIGNAL_{name}_ENA", 1), (f"CFG_SIGNAL_{name}_{signal}_ENA", 1)]
    hardware_channels = 0  # The receiver ignores this field, which is read-only.
    version, use_all_channels = 0, 0xFF
    header = bytes([version, hardware_channels, use_all_channels, len(enabled)])
    return _message("CFG-GNSS", header + blocks) + _valset_message(keys)


def _message(name: str, payload: bytes) -> bytes:
    from pyubx2 import SET, UBXMessage

    return bytes(UBXMessage("CFG", name, SET, payload=payload).serialize())


def _valset_message(keys: Sequence[tuple[str, int]]) -> bytes:
    from pyubx2 import SET_LAYER_RAM, TXN_NONE, UBXMessage

    return bytes(UBXMessage.config_set(SET_LAYER_RAM, TXN_NONE, list(keys)).serialize())
