"""The index of each state in the state vector, and the numbers of states.

SPEED is the airspeed and TURN_RATE the turn rate. WIND is the first of two states: the east and
north components of the wind minus its forecast.

A model has either all seven states, or only the position and the yaw, as in the paper by Shetty and
Gao that this planner extends.
"""

EAST, NORTH, YAW, SPEED, TURN_RATE, WIND = 0, 1, 2, 3, 4, 5
POSE_STATE_COUNT, FULL_STATE_COUNT = 3, 7
VEHICLE_STATE_COUNT = 5
"""The number of states of the aircraft itself, which come before those of the wind."""
CLIMB = 7
"""The index of an extra column in the measurement Jacobian, after those of the states.

It holds the derivative with respect to the vertical speed, which is unknown but is not a state.
"""
