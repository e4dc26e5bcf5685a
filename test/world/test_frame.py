import numpy as np
import pytest
from pyproj import Geod

from zono_planner.settings.sections import Origin
from zono_planner.world.frame import LocalFrame


@pytest.mark.parametrize(("lat", "lon"), [(35.685, 139.766), (-16.8, 179.999), (78.2, 15.6)])
def test_the_frame_agrees_with_geodesics_and_inverts(lat, lon):
    frame = LocalFrame(Origin(lat, lon))
    place = Geod(ellps="WGS84").fwd(lon, lat, 30.0, 5000.0)[:2]
    local = frame.from_lon_lat(place)
    np.testing.assert_allclose(local, [2500, 2500 * 3**0.5], atol=2e-3)
    np.testing.assert_allclose(frame.to_lon_lat(local), place, atol=1e-10, rtol=0)
