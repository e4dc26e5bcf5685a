"""All settings. Scenario keys, ROS parameters and their reference are generated from these.

"Nominal" means as planned, with no errors. The tube is the set of positions around the planned
route that an aircraft leaves with at most the stated risk. It is computed as a zonotope: the sums
of some vectors (its generators), each scaled by a factor from −1 to 1. The defaults come from "the
paper", by Shetty and Gao. In descriptions, `timed`, `path` and `autopilot` are `guidance` values.
"""

import math
from dataclasses import MISSING, dataclass, field
from datetime import datetime

from zono_planner.errors import InputError
from zono_planner.settings.declare import (
    Files,
    Section,
    choice,
    count,
    file_names,
    files,
    number,
    number_list,
    optional,
    typed_setting,
)
from zono_planner.settings.geodata import AirspaceSettings, Limits, MapSettings, TerrainSettings

GRAVITY = 9.80665
MAX_COORDINATE_M = 100_000.0
"""The largest coordinate, in metres. The flat local frame means little beyond it."""
FILE_KEYS = ("map.file", "gnss.file", "terrain.file", "airspace.fence", "airspace.keep_out")
PAPER_TURN_RADIUS = 50.0
GUIDANCES = ("timed", "path", "autopilot")
_PREFERRED_NUMBERS = (10, 12, 14, 16, 18, 20, 24, 28, 32, 36, 40, 45, 50, 56, 63, 70, 80, 90, 100)
"""A derived turn radius is rounded up to one of these numbers times a power of ten."""
_MAX_TURN_PER_STEP = math.pi / 8
ALTITUDE_RANGE = (-1000, 10_000)
"""The lowest and highest altitude, in metres. A valley can lie below the origin."""


@dataclass(frozen=True)
class Origin(Section):
    """The origin of the east-north-up frame, on the ground."""

    lat: float = number(MISSING, -90, 90, "deg", "Latitude, WGS 84.")
    lon: float = number(MISSING, -180, 180, "deg", "Longitude, WGS 84.")
    height: float = number(0.0, -500, 9000, "m", "Height of the ground above the ellipsoid.")


@dataclass(frozen=True)
class GnssSettings(Section):
    """The satellites and the receiver."""

    file: Files = files("One or more YUMA or SEM almanacs, or RINEX navigation files.")
    time: datetime | None = typed_setting(  # noqa: RUF009
        None, datetime, "UTC time at t = 0. Departures are in seconds after it."
    )
    systems: str = typed_setting(
        "GECJ", str, "Constellations used: G GPS, E Galileo, C BeiDou, J QZSS."
    )
    clock: str = choice(
        "unknown",
        ("unknown", "synced"),
        "Whether the receiver's clock bias is a new unknown at every epoch, or is exactly known.",
    )
    elevation_mask_deg: float = number(10.0, 1, 89, "deg", "Satellites below this are not used.")
    pseudorange_variance: float = number(5.0, 1e-4, 1e6, "m²", "Noise variance at the zenith.")
    correlator_spacing: float = number(0.25, 0.01, 1, "chip", "Early-to-late spacing.")
    reflection_ratio: float = number(
        1.0, 0, 1, "", "Amplitude of a reflected signal, as a fraction of the direct signal's."
    )
    bias_floor: float = number(0.0, 0, 1000, "m", "Bias bound added to every satellite.")
    slow_error: float = number(
        0.0,
        0,
        1000,
        "m",
        "Standard deviation of each satellite's time-correlated (Gauss-Markov) range error.",
    )
    slow_time: float = number(3600.0, 0.01, 1e7, "s", "Correlation time of `slow_error`.")
    range_rate_variance: float | None = number(
        None, 1e-8, 1e4, "m²/s²", "Noise variance at the zenith. Unset: range rates are not used."
    )
    reflected_rate_variance: float | None = number(
        None,
        1e-8,
        1e4,
        "m²/s²",
        "Replaces `range_rate_variance` for a signal that may be reflected, if it is larger.",
    )
    min_cn0: float = number(0.0, 0, 60, "dB-Hz", "A weaker signal counts as missing.")
    spare_satellites: int = count(
        0, 0, 1, "With 1, a plan must stay safe with any one of its satellites lost."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.systems or not set(self.systems.upper()) <= set("GECJ"):
            raise InputError(f"systems must be letters out of GECJ, not {self.systems!r:.60}")
        object.__setattr__(self, "systems", self.systems.upper())

    @property
    def files(self) -> tuple[str, ...]:
        """The almanac or navigation files."""
        return file_names(self.file)

    @property
    def rate_variances(self) -> tuple[float, float]:
        """The variance of a range rate at the zenith, without and with a reflection.

        Both are infinite if range rates are not used.
        """
        direct_variance = self.range_rate_variance or math.inf
        return direct_variance, max(direct_variance, self.reflected_rate_variance or 0.0)


@dataclass(frozen=True)
class WindSettings(Section):
    """The wind: a forecast, its constant error, and gusts. Each is the same all over the area."""

    speed: float = number(0.0, 0, 100, "m/s", "Forecast wind speed.")
    from_deg: float = number(
        0.0, -720, 720, "deg", "Direction that the wind blows from, clockwise from north."
    )
    error: float = number(0.0, 0, 100, "m/s", "Bound on the forecast's constant error.")
    gust: float = number(0.0, 0, 100, "m/s", "Standard deviation of the gusts, on each axis.")
    gust_time: float = number(15.0, 0.01, 1e5, "s", "Correlation time of the gusts.")

    @property
    def forecast(self) -> tuple[float, float]:
        """The air's velocity, east and north."""
        bearing = math.radians(self.from_deg)
        # Adding 0.0 turns -0.0 into 0.0.
        return -self.speed * math.sin(bearing) + 0.0, -self.speed * math.cos(bearing) + 0.0


@dataclass(frozen=True)
class VehicleSettings(Section):
    """The aircraft. Every aircraft of a scenario is of this kind."""

    speed: float = number(15.0, 0.1, 200, "m/s", "Nominal airspeed.")
    min_speed: float = number(10.0, 0.01, 200, "m/s", "Lowest speed that can be commanded.")
    max_speed: float = number(20.0, 0.1, 400, "m/s", "Highest speed that can be commanded.")
    turn_radius: float | None = optional(
        number(
            PAPER_TURN_RADIUS, 0.5, 5000, "m",
            "Radius of planned turns. Under `path` and `autopilot` it is measured over the ground,"
            " and its default is derived from the bank limit and the wind.",
        )
    )  # fmt: skip
    max_turn_rate: float = number(
        0.65,
        0.001,
        20,
        "rad/s",
        "Highest commanded turn rate: the planned turn plus the feedback's correction.",
    )
    radius: float = number(1.0, 0, 100, "m", "Radius of a disc that holds the airframe.")
    climb_rate: float = number(2.5, 0.01, 100, "m/s", "Fastest climb at the nominal airspeed.")
    sink_rate: float = number(2.0, 0.01, 100, "m/s", "Fastest descent at the nominal airspeed.")
    vertical_margin: float = number(
        5.0,
        0,
        1000,
        "m",
        "A building is an obstacle unless its roof is more than this far below the aircraft.",
    )
    wind_bound: float = number(
        0.0,
        0,
        100,
        "m/s",
        "Bound on an extra wind, added to `wind`, that may vary in any way with time.",
    )
    turn_lag: float = number(0.0, 0, 10, "s", "Time constant of the turn rate.")
    speed_lag: float = number(0.0, 0, 30, "s", "Time constant of the airspeed.")
    speed_error: float = number(0.0, 0, 50, "m/s", "Bound on the airspeed's constant error.")
    compass_error_deg: float = number(0.0, 0, 45, "deg", "Bound on the compass's constant error.")
    vertical_speed: str = choice(
        "zero",
        ("zero", "unknown"),
        "Vertical speed in level flight. If `unknown`, GNSS errors are bounded for any antenna"
        " height within `vertical_margin` of the planned altitude.",
    )
    max_bank_deg: float | None = number(
        None, 1, 80, "deg", "Steepest bank. Give this or `max_turn_rate`, which follows from it."
    )
    tracking_error: float | None = number(
        None, 0, 1000, "m",
        "Under `autopilot`: how far the aircraft may deviate from a straight leg of its route."
        " Unset: derived from the route and the wind.",
    )  # fmt: skip
    delay: float = number(
        0.0, 0, 1, "s", "Under `path`: the greatest delay from a measurement to its command."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_bank_deg is not None:
            turn_rate = GRAVITY * math.tan(math.radians(self.max_bank_deg)) / self.speed
            object.__setattr__(self, "max_turn_rate", turn_rate)

    @property
    def height_error(self) -> float:
        """How far the antenna may be from the planned altitude."""
        return self.vertical_margin if self.vertical_speed == "unknown" else 0.0


@dataclass(frozen=True)
class ModelSettings(Section):
    """The time step and the noise of the motion and the compass."""

    dt: float = number(0.2, 0.01, 2, "s", "Time step.")
    position_variance: float = number(0.01, 1e-9, 100, "m²", "Motion noise Q per step and axis.")
    yaw_variance: float = number(0.001, 1e-12, 1, "rad²", "Motion noise Q per step, in yaw.")
    initial_position_variance: float = number(1.0, 1e-9, 1e4, "m²", "P₀ on each axis.")
    initial_yaw_variance: float = number(0.001, 1e-12, 1, "rad²", "P₀ in yaw.")
    compass_variance: float = number(0.001, 1e-12, 10, "rad²", "Compass noise.")


@dataclass(frozen=True)
class ControlSettings(Section):
    """How tightly the aircraft follows its route. A smaller `position` gives stronger feedback.

    Each value x is an acceptable size of its quantity, and gives the LQR weight 1/x².
    """

    position: float = number(5.0, 0.01, 1e4, "m", "Acceptable position error.")
    yaw: float = number(0.3, 0.001, 100, "rad", "Acceptable yaw error.")
    speed: float = number(2.0, 0.001, 100, "m/s", "Acceptable speed correction.")
    turn_rate: float = number(0.25, 0.001, 100, "rad/s", "Acceptable turn-rate correction.")


@dataclass(frozen=True)
class RiskSettings(Section):
    """How often an aircraft may leave its tube."""

    probability: float = number(0.001, 1e-15, 0.5, "", "The risk δ.")
    per: str = choice("flight", ("flight", "step"), "Whether δ bounds the flight or each step.")


@dataclass(frozen=True)
class TubeSettings(Section):
    """The order reduction of the tube's zonotope, and the limits of its linearised model."""

    generators: int = count(
        16,
        0,
        100_000,
        "Most generators that the zonotope keeps. Each step adds generators for the pseudorange"
        " biases, and the oldest beyond this number are enclosed in one ellipsoid.",
    )
    generator_threshold: float = number(
        0.005,
        0,
        100,
        "m",
        "A generator shorter than this is enclosed in the ellipsoid even if it is new.",
    )
    max_yaw: float = number(
        0.7,
        0.01,
        1.5,
        "rad",
        "Largest yaw error that the tube may include. A route with more is refused.",
    )
    input_sigmas: float = number(
        3.0,
        0,
        10,
        "",
        "Planned commands must stay at least this many standard deviations of the feedback's"
        " correction inside the speed and turn-rate limits.",
    )


@dataclass(frozen=True)
class GraphSettings(Section):
    """The resolution of the graph on which routes are searched for."""

    spacing: float = number(
        100.0, 1, 10_000, "m", "Upper limit on the step length of the route search."
    )
    headings: int = count(
        8,
        4,
        32,
        "Angular resolution of the search: its smallest turn is 90° divided by this number.",
    )


@dataclass(frozen=True)
class SearchSettings(Section):
    """How hard a route is looked for."""

    time_budget: float = number(30.0, 1e-6, 86_400, "s", "Longest search for one aircraft.")
    tolerance: float = number(
        0.1,
        0,
        0.9,
        "",
        "The search visits a cell again if a new path reaches it with an uncertainty smaller by"
        " this fraction. The uncertainty is trace(GᵀG) of the tube's generators G.",
    )
    climb_cost: float = number(
        2.0, 0, 1000, "", "Metres of route that are worth flying to avoid one metre of climb."
    )
    shortcuts: bool = typed_setting(
        True, bool, "Shorten each route by shortcuts that pass the same safety checks."
    )


@dataclass(frozen=True)
class TrafficSettings(Section):
    """How aircraft share the airspace."""

    separation: float = number(
        0.0, 0, 1000, "m", "Least gap between two tubes, in addition to twice `vehicle.radius`."
    )
    max_delay: float = number(0.0, 0, 3600, "s", "Longest delay of a departure for traffic.")
    delay_step: float = number(2.0, 0.01, 600, "s", "Step between the delays that are tried.")


Area = tuple[float, float, float, float]
"""West, south, east and north, in metres."""


@dataclass(frozen=True)
class Settings(Section):
    """Everything in a scenario file but its origin and its aircraft."""

    preset: str = choice(
        "paper",
        ("paper", "field"),
        "Which defaults apply: the paper's idealised ones, or those for real flights. Any key that"
        " is given overrides its default.",
    )
    altitude: float = number(
        65.0,
        *ALTITUDE_RANGE,
        "m",
        "Default altitude of starts and goals, measured from the ground at the origin.",
    )
    levels: tuple[float, ...] | None = number_list(
        *ALTITUDE_RANGE,
        "m",
        "Altitudes that a route may cruise at. Unset: those of its start and goal. Over terrain,"
        " under `path` and `autopilot`, the default is derived from the ground's heights.",
    )
    area: Area | None = None
    map: MapSettings = field(default_factory=MapSettings)
    terrain: TerrainSettings = field(default_factory=TerrainSettings)
    airspace: AirspaceSettings = field(default_factory=AirspaceSettings)
    gnss: GnssSettings = field(default_factory=GnssSettings)
    wind: WindSettings = field(default_factory=WindSettings)
    vehicle: VehicleSettings = field(default_factory=VehicleSettings)
    model: ModelSettings = field(default_factory=ModelSettings)
    control: ControlSettings = field(default_factory=ControlSettings)
    risk: RiskSettings = field(default_factory=RiskSettings)
    tube: TubeSettings = field(default_factory=TubeSettings)
    graph: GraphSettings = field(default_factory=GraphSettings)
    search: SearchSettings = field(default_factory=SearchSettings)
    traffic: TrafficSettings = field(default_factory=TrafficSettings)
    limits: Limits = field(default_factory=Limits)
    guidance: str = choice(
        "timed",
        GUIDANCES,
        "How the aircraft is steered. `timed`: it tracks a position at each time. `path`: it"
        " follows a ground track with no fixed schedule. `autopilot`: its autopilot flies"
        " waypoints.",
    )

    def __post_init__(self) -> None:
        if isinstance(self.levels, list):
            object.__setattr__(self, "levels", tuple(self.levels))
        super().__post_init__()
        if self.levels is not None:
            object.__setattr__(self, "levels", tuple(sorted(set(map(float, self.levels)))))
        if self.area is not None and not _is_area(self.area):
            raise InputError(
                "area must be [west, south, east, north] with west < east and south < north,"
                f" within {MAX_COORDINATE_M:g} m of the origin, not {self.area!r:.80}"
            )
        if not (self.altitude >= 0.1 or self.terrain.file):
            raise InputError(
                f"altitude must be from 0.1 to 10000 m over flat ground, not {self.altitude:g}"
            )
        terrain, margin = self.terrain, self.vehicle.vertical_margin
        clearance = terrain.effective_clearance(has_terrain=bool(terrain.file))
        if terrain.ceiling is not None and terrain.ceiling < clearance + 2 * margin:
            raise InputError(
                f"terrain.ceiling ({terrain.ceiling:g}) leaves no room: it must exceed"
                f" terrain.clearance ({clearance:g}) by twice"
                f" vehicle.vertical_margin ({margin:g})"
            )
        self._check_vehicle()

    def _check_vehicle(self) -> None:
        vehicle, is_timed = self.vehicle, self.guidance == "timed"
        speeds = vehicle.min_speed, vehicle.speed, vehicle.max_speed
        is_strictly_between = speeds[0] < speeds[1] < speeds[2]
        if not (is_strictly_between if is_timed else speeds[0] <= speeds[1] <= speeds[2]):
            raise InputError(
                f"vehicle.speed ({vehicle.speed:g}) must lie between min_speed"
                f" ({vehicle.min_speed:g}) and max_speed ({vehicle.max_speed:g})"
            )
        if is_timed and not vehicle.speed / self.turn_radius < vehicle.max_turn_rate:
            raise InputError(
                f"vehicle.max_turn_rate ({vehicle.max_turn_rate:g}) must exceed speed / turn_radius"
                f" ({vehicle.speed / self.turn_radius:g}), to leave room for feedback"
            )
        if vehicle.tracking_error is not None and self.guidance != "autopilot":
            raise InputError("vehicle.tracking_error needs guidance: autopilot")
        if vehicle.delay and is_timed:
            raise InputError("vehicle.delay needs guidance: path")
        turn_per_step = vehicle.speed * self.model.dt / self.turn_radius
        if not turn_per_step <= _MAX_TURN_PER_STEP:
            raise InputError(
                f"model.dt is too long: one step of a turn covers {turn_per_step:.2f} rad."
                " Lower it or vehicle.speed, or raise vehicle.turn_radius"
            )

    @property
    def downwind_turn_radius(self) -> float:
        """The radius over the ground of a downwind turn at 0.75 of the highest turn rate.

        The rest of the turn rate is left for feedback. The tailwind includes a gust of 3 standard
        deviations.
        """
        wind, vehicle = self.wind, self.vehicle
        ground_speed = vehicle.speed + wind.speed + wind.error + 3 * wind.gust + vehicle.wind_bound
        return ground_speed**2 / (0.75 * vehicle.speed * vehicle.max_turn_rate)

    @property
    def _radius_in_gusts(self) -> float:
        """The radius of a downwind turn that leaves enough bank angle for corrections in gusts.

        Gusts and yaw noise are modelled as white noise in the lateral acceleration. The feedback
        responds with a lateral acceleration that exceeds `peak_correction` only with the stated
        risk, if a flight has 1000 steps.

        The feedback may saturate, but the planner refuses a turn that leaves it less than 0.4 of
        that peak. Reserving 0.42 here gives a margin. At least a quarter of `max_acceleration` is
        always left for the turn itself.
        """
        wind, vehicle, model = self.wind, self.vehicle, self.model
        # The spectral density of the gusts' rate of change. The added 1 s caps it for brief gusts.
        spectral_density = 2 * wind.gust**2 / (wind.gust_time + 1)
        spectral_density += vehicle.speed**2 * model.yaw_variance / model.dt
        step_risk = self.risk.probability / (1000 if self.risk.per == "flight" else 1)
        # With the default gains, the feedback's acceleration has variance 1.1 times the density.
        variance_per_density = 1.1
        peak_correction = math.sqrt(
            -2 * math.log(step_risk) * variance_per_density * spectral_density
        )
        max_acceleration = vehicle.speed * vehicle.max_turn_rate
        ground_speed = vehicle.speed + wind.speed + wind.error
        turn_acceleration = max(max_acceleration - 0.42 * peak_correction, max_acceleration / 4)
        safety_factor = 1.1
        return safety_factor * ground_speed**2 / turn_acceleration

    @property
    def turn_radius(self) -> float:
        """The radius of planned turns: `vehicle.turn_radius`, or a default if that is unset.

        A radius that is derived from the wind is rounded up, by at most about a seventh, so that
        similar forecasts give the same radius, and can reuse what the search has cached.
        """
        if self.vehicle.turn_radius is not None:
            return self.vehicle.turn_radius
        if self.guidance == "timed":
            return PAPER_TURN_RADIUS
        min_radius = max(
            self.downwind_turn_radius,
            self._radius_in_gusts,
            self.vehicle.speed * self.model.dt / _MAX_TURN_PER_STEP,
        )
        decade = 10.0 ** math.floor(math.log10(min_radius) - 1)
        return next(size * decade for size in _PREFERRED_NUMBERS if size * decade >= min_radius)

    @property
    def peak_wind(self) -> float:
        """The strongest wind that a flight must make headway against, under `guidance: path`.

        It includes a gust of 4.5 standard deviations.
        """
        wind = self.wind
        return wind.speed + wind.error + 4.5 * wind.gust + self.vehicle.wind_bound

    @property
    def climb_limits(self) -> tuple[float, float]:
        """The fastest planned climb and descent, in metres per second.

        Except under `guidance: timed`, the aircraft follows a fixed slope over the ground. A
        tailwind then raises the rate of climb, so the limits are reduced to allow for it.
        """
        vehicle, wind = self.vehicle, self.wind
        tailwind = wind.speed + wind.error + wind.gust + vehicle.wind_bound + vehicle.speed_error
        fraction = 1.0 if self.guidance == "timed" else vehicle.speed / (vehicle.speed + tailwind)
        return fraction * vehicle.climb_rate, fraction * vehicle.sink_rate

    @property
    def rounded_climb_limits(self) -> tuple[float, float]:
        """The `climb_limits` rounded down, so that similar forecasts give the same route slopes."""
        vehicle = self.vehicle
        fraction = self.climb_limits[0] / vehicle.climb_rate
        # Round down to a multiple of 0.1. A fraction below 0.1 is kept, as it would become zero.
        fraction = max(math.floor(10 * fraction + 1e-9) / 10, min(fraction, 0.1))
        return fraction * vehicle.climb_rate, fraction * vehicle.sink_rate

    @property
    def nominal_wind(self) -> tuple[float, float]:
        """The wind in which planned trajectories are computed.

        Under `guidance: timed` it is the forecast. Otherwise it is zero, because the route is then
        a ground track whose shape the wind does not change.
        """
        return self.wind.forecast if self.guidance == "timed" else (0.0, 0.0)

    def altitude_or_default(self, stated: float | None) -> float:
        """Return the altitude that a start or goal states, or else the setting `altitude`."""
        return float(self.altitude if stated is None else stated)

    @property
    def files(self) -> list[str]:
        """The paths of all the input files that these settings name."""
        keys = (key.split(".") for key in FILE_KEYS)
        return [
            file for part, name in keys for file in file_names(getattr(getattr(self, part), name))
        ]

    @property
    def has_terrain_or_airspace_files(self) -> bool:
        """Whether the settings give a file of terrain or of airspace."""
        return bool(self.terrain.file or self.airspace.fence or self.airspace.keep_out)

    @property
    def has_wind_or_lag_states(self) -> bool:
        """Whether the state vector needs states for wind and lags, besides x, y and yaw.

        Sensor biases, range rates and `guidance: path` also need this larger model.
        """
        wind, vehicle = self.wind, self.vehicle
        lags, errors = (vehicle.turn_lag, vehicle.speed_lag), (wind.error, vehicle.speed_error)
        effects = (*lags, *errors, vehicle.compass_error_deg, wind.gust)
        has_rates = self.gnss.range_rate_variance is not None
        return any(effects) or has_rates or self.guidance == "path"


def _is_area(area: Area) -> bool:
    if len(area) != 4 or not all(abs(edge) <= MAX_COORDINATE_M for edge in area):
        return False
    return area[0] < area[2] and area[1] < area[3]
