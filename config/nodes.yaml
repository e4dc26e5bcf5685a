# Each node's own parameters, at their defaults.
/**/planner_node:
  ros__parameters:
    # How long to circle at each goal. The circling is extended when half of this time is left. 0: no circling. (0 to 3600 s)
    hold: 60.0
    # Time from receiving a goal until the aircraft switches to the plan for that goal. (1 to 600 s)
    lead: 3.0
    # Timeout, in wall time, for each aircraft to report its current plan at start-up. (0 to 86400 s)
    roll_call: 5.0
    # Only join flights that are under way: plan from reported positions, not from start poses.
    join_only: false
    # Ignore a forecast on `/wind` that is this close to the forecast in use. (0 to 10 m/s)
    wind_tolerance: 0.1
    # Stop the simulator's clock while a plan is made.
    lockstep: false

/**/ekf_node:
  ros__parameters:
    # How long past a filter step's timestamp to wait for a late measurement. (0.001 to 10 s)
    measurement_wait: 0.15
    # For simulation. Wait for the map, and also for a plan or a measured altitude, before starting. If a step's measurements are sent again, publish that step's estimate again.
    lockstep: false

/**/controller_node:
  ros__parameters:
    # Age at which an estimate is stale. (2 to 1000 steps)
    stale_steps: 2

/**/simulator_node:
  ros__parameters:
    # Simulated seconds per wall second. 0: as fast as possible. (0 to 1e+06)
    speed: 1.0
    # The same seed gives the same flight. (0 to 4.29497e+09)
    seed: 0
    # Each aircraft circles above its start until it has a plan.
    loiter: false
    # The clock pauses once this much time is simulated. (0 to 1e+09 s)
    until: 1000000000.0
    # Wall time to wait for a silent node before flying on without it. (0.1 to 86400 s)
    patience: 10.0
    # Exit when no aircraft is on its way to a goal.
    stop_on_arrival: false
    # With `stop_on_arrival`, a JSON file to write each aircraft's track and outcome to.
    # report:
    # Publish the aircraft's markers at every step, as a recording needs. Otherwise publish them at most ten times a second of wall time.
    draw_every_step: false
    # A fault of the first aircraft. `lost`: the highest satellite that its plan uses is lost. `bias`: that satellite's pseudorange is biased. `outage`: all satellites are lost. `rates`: the range rates stop. `wind`: the wind's error exceeds `wind.error` by 4 m/s. `compass`: the compass is 20° off. (none, lost, bias, outage, rates, wind, compass)
    fault: "none"
    # The time from the departure until the fault. (0 to 1e+09 s)
    fault_time: 10.0
    # How long the fault lasts. (0 to 1e+09 s)
    fault_duration: 1000000000.0
    # Size of the `bias` fault. (-100000 to 100000 m)
    fault_bias: 150.0

/**/receiver_node:
  ros__parameters:
    # Required: /dev/DEVICE, /dev/DEVICE,BAUD, tcp:HOST:PORT, or a u-blox or RINEX log.
    # receiver:
    # Set the receiver's baud rate, measurement rate, messages and constellations. The receiver forgets these settings at power-off.
    configure: true
    # Which of the receiver's ports is in use. auto: USB for /dev/ttyACM*, or else UART1. (auto, USB, UART1, UART2)
    receiver_port: "auto"
    # Also publish the ephemeris to the whole fleet.
    share_ephemeris: true
    # Playback speed of a log. 1: real time. (0.01 to 1000)
    replay_speed: 1.0

/**/mavlink_node:
  ros__parameters:
    # Required: udpin:HOST:PORT, udpout:HOST:PORT, tcp:HOST:PORT or /dev/DEVICE,BAUD.
    # connection:
    # Stream the controller's commands, upload each plan as a mission, or only listen. (commands, mission, nothing)
    send: "commands"
    # With `send: mission`: the path of a mission file to insert each route into.
    # into:
    # Send the estimate to the autopilot as ODOMETRY.
    odometry: false
    # The autopilot's system ID. (1 to 255)
    target_system: 1
    # The bridge's system ID. 0 means the same as `target_system`. (0 to 255)
    source_system: 0
    # A file with the autopilot's signing passphrase, or its key in hexadecimal.
    # signing_key_file:
    # A command or estimate older than this is not sent. (0.05 to 5 s)
    command_timeout: 0.5
    # Steepest bank that is commanded. Unset: 45, or 60 with `preset: field` (real aircraft). (5 to 70 deg)
    # max_bank_deg:
    # Height of the autopilot's home above the ground at the plan's origin. (-5000 to 5000 m)
    home_altitude: 0.0
    # Used to convert calibrated to true airspeed. Unset: the standard atmosphere is assumed. (-60 to 60 °C)
    # air_temperature:
    # Throttle in level flight. (0 to 1)
    trim_throttle: 0.6
    # Pitch in level flight. (-15 to 15 deg)
    trim_pitch_deg: 0.0
    # Throttle added for each m/s below the target airspeed. (0 to 2 s/m)
    speed_gain: 0.2
    # Climb rate commanded for each metre below the target altitude. (0 to 2 1/s)
    altitude_gain: 0.3
