"""The `ros` fixture: a private domain with a probe node."""

import pytest


@pytest.fixture
def ros(tmp_path):
    from support.ros import Ros, private_domain  # Skips the test without rclpy.

    with private_domain() as domain:
        system = Ros(domain, tmp_path)
        yield system
        system.close()
        assert "Traceback" not in system.log, system.log
