"""Flight logs: a ground station's `.tlog`, ArduPilot's DataFlash `.bin`, and PX4's `.ulg`."""

from importlib.util import find_spec
from os import PathLike

from zono_planner.errors import InputError
from zono_planner.formats.flight_logs.log import FlightLog
from zono_planner.formats.text import printable, read_bytes
from zono_planner.settings.convert import prefixing_errors
from zono_planner.settings.sections import Limits


def read_flight_log(
    path: str | PathLike[str], limits: Limits, system: int | None = None
) -> FlightLog:
    """Read a log of any of the three formats, plain or compressed.

    `limits` bounds the size of the file. `system` is the MAVLink system ID of the aircraft to read,
    if a `.tlog` holds several aircraft.
    """
    # With `allow_truncated`, a truncated compressed file is read up to where it ends.
    data, file_name = read_bytes(path, limits, allow_truncated=True), printable(path)
    is_ulog = data.startswith(b"ULog")
    if find_spec(package := "pyulog" if is_ulog else "pymavlink") is None:
        raise InputError(f"{file_name}: reading it needs {package}. Run: pip install {package}")
    with prefixing_errors(f"{file_name}: "):
        if is_ulog:
            from zono_planner.formats.flight_logs.ulog import parse_ulog

            return parse_ulog(data)
        if data.startswith(b"\xa3\x95"):  # The header of a DataFlash record.
            from zono_planner.formats.flight_logs.dataflash import parse_dataflash

            return parse_dataflash(data)
        from zono_planner.formats.flight_logs.tlog import parse_tlog

        return parse_tlog(data, file_name, system)
