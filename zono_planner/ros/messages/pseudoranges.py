"""Pseudoranges as a sensor_msgs/PointCloud2: a table of `system`, `prn` and `pseudorange`.

The columns `range_rate` and `cn0` are optional, and NaN where a satellite has no such value.
"""

import math
from collections.abc import Mapping

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField

from zono_planner.errors import InputError
from zono_planner.gnss.measurements import Measurement
from zono_planner.gnss.systems import satellite_name
from zono_planner.ros.messages import body_frame, header

_COLUMNS = {
    "system": (PointField.UINT8, "uint8"),
    "prn": (PointField.UINT8, "uint8"),
    "pseudorange": (PointField.FLOAT64, "float64"),
    "range_rate": (PointField.FLOAT64, "float64"),
    "cn0": (PointField.FLOAT32, "float32"),
}
_LETTER_BY_GNSS_ID = {0: "G", 2: "E", 3: "C", 5: "J"}
"""The column `system` is written as the ASCII code of the constellation's letter. When a table is
read, these u-blox `gnssId` values are accepted too.
"""
_OPTIONAL_COLUMNS = ("range_rate", "cn0")


def pseudorange_table(
    time_ns: int, aircraft: str, values: Mapping[str, Measurement | float]
) -> PointCloud2:
    """Return a table with one row for each satellite.

    `values` maps a satellite's name, such as G05, to its measurement or to just its pseudorange.
    """
    measurements = [
        item if isinstance(item, tuple) else Measurement(item) for item in values.values()
    ]
    optional_values = (value for _pseudorange, *others in measurements for value in others)
    has_optional = any(not math.isnan(value) for value in optional_values)
    column_names = [name for name in _COLUMNS if has_optional or name not in _OPTIONAL_COLUMNS]
    column_types = [(name, _COLUMNS[name][1]) for name in column_names]
    row_type = np.dtype(column_types, align=True).newbyteorder("<")
    rows = np.zeros(len(values), row_type)
    rows[:] = [
        (ord(satellite[0]), int(satellite[1:]), *item)[: len(column_names)]  # Drop omitted columns.
        for satellite, item in zip(values, measurements, strict=True)
    ]
    message = PointCloud2(header=header(time_ns, body_frame(aircraft)), is_dense=not has_optional)
    message.fields = [
        PointField(name=name, offset=offset, datatype=_COLUMNS[name][0], count=1)
        for name, (_, offset, *_) in (row_type.fields or {}).items()
    ]
    message.height, message.width = 1, len(rows)
    message.point_step, message.row_step = row_type.itemsize, rows.nbytes
    message.data.frombytes(rows.tobytes())
    return message


def measurements_of(message: PointCloud2) -> dict[str, Measurement]:
    """Return the measurements by satellite name. A satellite that is listed twice gets NaN."""
    if not message.width * message.height:
        return {}
    fields = {field.name: field for field in message.fields}
    column_names = [name for name in _COLUMNS if name in fields or name not in _OPTIONAL_COLUMNS]
    if any(
        name not in fields or fields[name].datatype != _COLUMNS[name][0] for name in column_names
    ):
        raise InputError(
            "the fields must be system (uint8), prn (uint8) and pseudorange (float64),"
            " and may be range_rate (float64) and cn0 (float32)"
        )
    try:
        row_type = np.dtype(
            {
                "names": column_names,
                "formats": [_COLUMNS[name][1] for name in column_names],
                "offsets": [fields[name].offset for name in column_names],
                "itemsize": message.point_step,
            }
        ).newbyteorder(">" if message.is_bigendian else "<")
        shape, strides = (message.height, message.width), (message.row_step, message.point_step)
        rows = np.ndarray(shape, row_type, bytes(message.data), strides=strides)
    except (TypeError, ValueError) as error:
        raise InputError(f"the table does not fit its data: {error}") from error
    values: dict[str, Measurement] = {}
    for system, prn, *numbers in rows.ravel().tolist():
        satellite = satellite_name(_LETTER_BY_GNSS_ID.get(system, chr(system)), prn)
        item = Measurement(**dict(zip(column_names[2:], numbers, strict=True)))
        values[satellite] = Measurement(math.nan) if satellite in values else item
    return values
