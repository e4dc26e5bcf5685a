# The scenario's settings as parameters, at their defaults. Give every node the same
# file: the guarantee holds only if they agree. A default that depends on `preset`
# or on the wind is commented out, since a value here would override it.
/**:
  ros__parameters:
    # Names of the aircraft, which are also their namespaces.
    aircraft: ["uas1"]
    # Latitude, WGS 84. (-90 to 90 deg)
    # origin.lat:
    # Longitude, WGS 84. (-180 to 180 deg)
    # origin.lon:
    # Height of the ground above the ellipsoid. (-500 to 9000 m)
    # origin.height:
    # West, south, east and north limits of the planned route. Unset: the map's bounds.
    # area:
    # Which defaults apply: the paper's idealised ones, or those for real flights. Any key that is given overrides its default. (paper, field)
    preset: "paper"
    # Default altitude of starts and goals, measured from the ground at the origin. (-1000 to 10000 m)
    altitude: 65.0
    # Altitudes that a route may cruise at. Unset: those of its start and goal. Over terrain, under `path` and `autopilot`, the default is derived from the ground's heights.
    # levels:
    # How the aircraft is steered. `timed`: it tracks a position at each time. `path`: it follows a ground track with no fixed schedule. `autopilot`: its autopilot flies waypoints. (timed, path, autopilot)
    guidance: "timed"
    # The map, or several to be merged. Without one there are no buildings.
    # map.file:
    # The property that holds a building's height.
    map.height_property: "height"
    # Unit of heights that the map gives without a unit. (m, ft)
    map.height_unit: "m"
    # Height of buildings for which the map gives none. Unset: they are obstacles at every altitude, and block signals as if they were as tall as the tallest known building. (0.01 to 2000 m)
    # map.default_height:
    # Height of one storey, for the tag `building:levels`. (1 to 20 m)
    map.level_height: 5.0
    # Coordinate system of a projected map, as `EPSG:28992`.
    # map.crs:
    # The layer of a GeoPackage or zip archive. Unset: all.
    # map.layer:
    # Radius given to obstacles that are mapped as a point or a line, such as masts and cables. (0.1 to 1000 m)
    map.thin_radius: 10.0
    # An elevation model, or its tiles. Unset: flat ground.
    # terrain.file:
    # Least height above the ground under the aircraft. Unset: 30 m if `file` is set, else 0. (0 to 10000 m)
    # terrain.clearance:
    # Greatest height above the ground under the aircraft. (1 to 10000 m)
    # terrain.ceiling:
    # Unit of the file's elevations. (auto, m, ft)
    terrain.height_unit: "auto"
    # How far beyond the planning area to load terrain. Distant hills can hide satellites. (0 to 50000 m)
    terrain.horizon: 5000.0
    # The tube stays inside this file's polygons and circles.
    # airspace.fence:
    # The tube stays out of these files' zones, from each zone's floor to its ceiling.
    # airspace.keep_out:
    # One or more YUMA or SEM almanacs, or RINEX navigation files.
    # gnss.file:
    # UTC time at t = 0. Departures are in seconds after it.
    # gnss.time:
    # Constellations used: G GPS, E Galileo, C BeiDou, J QZSS.
    gnss.systems: "GECJ"
    # Whether the receiver's clock bias is a new unknown at every epoch, or is exactly known. (unknown, synced)
    gnss.clock: "unknown"
    # Satellites below this are not used. (1 to 89 deg)
    gnss.elevation_mask_deg: 10.0
    # Noise variance at the zenith. (0.0001 to 1e+06 m²)
    gnss.pseudorange_variance: 5.0
    # Early-to-late spacing. (0.01 to 1 chip)
    gnss.correlator_spacing: 0.25
    # Amplitude of a reflected signal, as a fraction of the direct signal's. (0 to 1)
    gnss.reflection_ratio: 1.0
    # Bias bound added to every satellite. (0 to 1000 m)
    # gnss.bias_floor: 0.0
    # Standard deviation of each satellite's time-correlated (Gauss-Markov) range error. (0 to 1000 m)
    # gnss.slow_error: 0.0
    # Correlation time of `slow_error`. (0.01 to 1e+07 s)
    gnss.slow_time: 3600.0
    # Noise variance at the zenith. Unset: range rates are not used. (1e-08 to 10000 m²/s²)
    # gnss.range_rate_variance:
    # Replaces `range_rate_variance` for a signal that may be reflected, if it is larger. (1e-08 to 10000 m²/s²)
    # gnss.reflected_rate_variance:
    # A weaker signal counts as missing. (0 to 60 dB-Hz)
    # gnss.min_cn0: 0.0
    # With 1, a plan must stay safe with any one of its satellites lost. (0 to 1)
    gnss.spare_satellites: 0
    # Forecast wind speed. (0 to 100 m/s)
    wind.speed: 0.0
    # Direction that the wind blows from, clockwise from north. (-720 to 720 deg)
    wind.from_deg: 0.0
    # Bound on the forecast's constant error. (0 to 100 m/s)
    # wind.error: 0.0
    # Standard deviation of the gusts, on each axis. (0 to 100 m/s)
    # wind.gust: 0.0
    # Correlation time of the gusts. (0.01 to 100000 s)
    wind.gust_time: 15.0
    # Nominal airspeed. (0.1 to 200 m/s)
    # vehicle.speed: 15.0
    # Lowest speed that can be commanded. (0.01 to 200 m/s)
    # vehicle.min_speed: 10.0
    # Highest speed that can be commanded. (0.1 to 400 m/s)
    # vehicle.max_speed: 20.0
    # Radius of planned turns. Under `path` and `autopilot` it is measured over the ground, and its default is derived from the bank limit and the wind. (0.5 to 5000 m)
    # vehicle.turn_radius: 50.0
    # Highest commanded turn rate: the planned turn plus the feedback's correction. (0.001 to 20 rad/s)
    vehicle.max_turn_rate: 0.65
    # Radius of a disc that holds the airframe. (0 to 100 m)
    vehicle.radius: 1.0
    # Fastest climb at the nominal airspeed. (0.01 to 100 m/s)
    vehicle.climb_rate: 2.5
    # Fastest descent at the nominal airspeed. (0.01 to 100 m/s)
    vehicle.sink_rate: 2.0
    # A building is an obstacle unless its roof is more than this far below the aircraft. (0 to 1000 m)
    # vehicle.vertical_margin: 5.0
    # Bound on an extra wind, added to `wind`, that may vary in any way with time. (0 to 100 m/s)
    vehicle.wind_bound: 0.0
    # Time constant of the turn rate. (0 to 10 s)
    # vehicle.turn_lag: 0.0
    # Time constant of the airspeed. (0 to 30 s)
    # vehicle.speed_lag: 0.0
    # Bound on the airspeed's constant error. (0 to 50 m/s)
    # vehicle.speed_error: 0.0
    # Bound on the compass's constant error. (0 to 45 deg)
    # vehicle.compass_error_deg: 0.0
    # Vertical speed in level flight. If `unknown`, GNSS errors are bounded for any antenna height within `vertical_margin` of the planned altitude. (zero, unknown)
    # vehicle.vertical_speed: "zero"
    # Steepest bank. Give this or `max_turn_rate`, which follows from it. (1 to 80 deg)
    # vehicle.max_bank_deg:
    # Under `autopilot`: how far the aircraft may deviate from a straight leg of its route. Unset: derived from the route and the wind. (0 to 1000 m)
    # vehicle.tracking_error:
    # Under `path`: the greatest delay from a measurement to its command. (0 to 1 s)
    # vehicle.delay: 0.0
    # Time step. (0.01 to 2 s)
    model.dt: 0.2
    # Motion noise Q per step and axis. (1e-09 to 100 m²)
    model.position_variance: 0.01
    # Motion noise Q per step, in yaw. (1e-12 to 1 rad²)
    # model.yaw_variance: 0.001
    # P₀ on each axis. (1e-09 to 10000 m²)
    model.initial_position_variance: 1.0
    # P₀ in yaw. (1e-12 to 1 rad²)
    model.initial_yaw_variance: 0.001
    # Compass noise. (1e-12 to 10 rad²)
    model.compass_variance: 0.001
    # Acceptable position error. (0.01 to 10000 m)
    # control.position: 5.0
    # Acceptable yaw error. (0.001 to 100 rad)
    control.yaw: 0.3
    # Acceptable speed correction. (0.001 to 100 m/s)
    # control.speed: 2.0
    # Acceptable turn-rate correction. (0.001 to 100 rad/s)
    # control.turn_rate: 0.25
    # The risk δ. (1e-15 to 0.5)
    risk.probability: 0.001
    # Whether δ bounds the flight or each step. (flight, step)
    risk.per: "flight"
    # Most generators that the zonotope keeps. Each step adds generators for the pseudorange biases, and the oldest beyond this number are enclosed in one ellipsoid. (0 to 100000)
    tube.generators: 16
    # A generator shorter than this is enclosed in the ellipsoid even if it is new. (0 to 100 m)
    tube.generator_threshold: 0.005
    # Largest yaw error that the tube may include. A route with more is refused. (0.01 to 1.5 rad)
    tube.max_yaw: 0.7
    # Planned commands must stay at least this many standard deviations of the feedback's correction inside the speed and turn-rate limits. (0 to 10)
    tube.input_sigmas: 3.0
    # Upper limit on the step length of the route search. (1 to 10000 m)
    graph.spacing: 100.0
    # Angular resolution of the search: its smallest turn is 90° divided by this number. (4 to 32)
    graph.headings: 8
    # Longest search for one aircraft. (1e-06 to 86400 s)
    search.time_budget: 30.0
    # The search visits a cell again if a new path reaches it with an uncertainty smaller by this fraction. The uncertainty is trace(GᵀG) of the tube's generators G. (0 to 0.9)
    search.tolerance: 0.1
    # Metres of route that are worth flying to avoid one metre of climb. (0 to 1000)
    search.climb_cost: 2.0
    # Shorten each route by shortcuts that pass the same safety checks.
    search.shortcuts: true
    # Least gap between two tubes, in addition to twice `vehicle.radius`. (0 to 1000 m)
    traffic.separation: 0.0
    # Longest delay of a departure for traffic. (0 to 3600 s)
    traffic.max_delay: 0.0
    # Step between the delays that are tried. (0.01 to 600 s)
    traffic.delay_step: 2.0
    # Size of a file after decompression. (1 to 100000 MB)
    limits.file_megabytes: 512
    # Depth of nesting in a JSON or YAML document. (8 to 200)
    limits.nesting: 64
    # Nodes that YAML aliases may expand to. (0 to 1e+07)
    limits.yaml_aliases: 10000
    # Buildings in a map. (1 to 1e+08)
    limits.buildings: 1000000
    # Nodes that one A* route search may create. (1 to 1e+08)
    limits.roadmap_nodes: 1000000
    # Aircraft in a scenario. (1 to 1e+06)
    limits.aircraft: 1000
    # Monte Carlo flights of each aircraft. (1 to 1e+09)
    limits.flights: 1000000
    # East of the origin. (-1e+07 to 1e+07 m)
    # fleet.uas1.start.x:
    # North of the origin. (-1e+07 to 1e+07 m)
    # fleet.uas1.start.y:
    # The course, anticlockwise from east. (-1e+06 to 1e+06 rad)
    # fleet.uas1.start.yaw:
    # If unset, the setting `altitude`. (-1000 to 10000 m)
    # fleet.uas1.start.altitude:
    # East of the origin. (-1e+07 to 1e+07 m)
    # fleet.uas1.goal.x:
    # North of the origin. (-1e+07 to 1e+07 m)
    # fleet.uas1.goal.y:
    # The course, anticlockwise from east. (-1e+06 to 1e+06 rad)
    # fleet.uas1.goal.yaw:
    # If unset, the setting `altitude`. (-1000 to 10000 m)
    # fleet.uas1.goal.altitude:
    # Points to pass in order, each as text such as `x=0 y=250 yaw=1.57`.
    # fleet.uas1.via:
    # Time of the start, after `gnss.time`. (0 to 604800 s)
    fleet.uas1.departure: 0.0
    # Circling after the goal, checked for safety. (0 to 3600 s)
    fleet.uas1.hold: 0.0
    # How long after `departure` the aircraft may leave. Must be 0 under `guidance: timed`, which keeps an exact schedule. (0 to 7200 s)
    fleet.uas1.departure_window: 0.0
