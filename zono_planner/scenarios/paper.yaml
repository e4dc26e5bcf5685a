# One aircraft across a generated city of 1 km by 1 km, under a nominal GPS constellation.
# The shortest collision-free route is unsafe, so the plan takes another.
origin: {lat: 40.11, lon: -88.23}
map: {file: paper.geojson}
area: [-500, -500, 500, 500]
altitude: 65
gnss: {file: nominal.alm, time: 2024-06-01T12:00:00Z}
graph: {spacing: 100, headings: 8}
aircraft:
  - name: uas1
    start: {x: -400, y: -400, yaw_deg: 45}
    goal: {x: 400, y: 400, yaw_deg: 45}
