# Every key of the first release, none at its default. Later releases must read it unchanged.
origin: {lat: 40.11, lon: -88.23, height: 200}
map: {file: city.geojson, height_property: top, height_unit: ft, default_height: 30,
      level_height: 4, crs: "EPSG:4326"}
area: [-300, -250, 300, 250]
altitude: 70
gnss: {file: sky.alm, time: 2024-06-01T12:00:00Z, systems: G, clock: synced,
       elevation_mask_deg: 20, pseudorange_variance: 4, correlator_spacing: 0.1,
       reflection_ratio: 0.5, bias_floor: 0.5}
vehicle: {speed: 16, min_speed: 9, max_speed: 23, turn_radius: 55, max_turn_rate: 0.7,
          radius: 1.5, vertical_margin: 6, wind_bound: 0.25}
model: {dt: 0.25, position_variance: 0.02, yaw_variance: 0.0005, initial_position_variance: 2,
        initial_yaw_variance: 0.002, compass_variance: 0.0015}
control: {position: 6, yaw: 0.35, speed: 2.5, turn_rate: 0.2}
risk: {probability: 0.0001, per: step}
tube: {generators: 2, generator_threshold: 0.001, max_yaw: 0.6, input_sigmas: 2.5}
graph: {spacing: 125, headings: 12}
search: {time_budget: 60, tolerance: 0.05, shortcuts: false}
traffic: {separation: 3, max_delay: 4, delay_step: 1}
limits: {file_megabytes: 10, nesting: 32, yaml_aliases: 100, buildings: 1000,
         roadmap_nodes: 100000, aircraft: 10, flights: 5000}
aircraft:
  - name: short
    start: {x: 0, y: 0, yaw_deg: 0}
    goal: {x: 24, y: 0}
    departure: 1.5
    hold: 0.5
  - name: blocked
    start: {lat: 40.11, lon: -88.229, heading_deg: 270}
    goal: {x: 0, y: 75, yaw_deg: 90}
