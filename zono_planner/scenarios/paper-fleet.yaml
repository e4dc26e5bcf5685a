# Five aircraft in the city of `paper`. uas2 takes a longer route because of uas1; uas3 and uas4
# cross at different times; uas5 leaves from the start of uas4, four seconds after it.
origin: {lat: 40.11, lon: -88.23}
map: {file: paper.geojson}
area: [-500, -500, 500, 500]
altitude: 65
gnss: {file: nominal.alm, time: 2024-06-01T12:00:00Z}
graph: {spacing: 100, headings: 8}
aircraft:
  - name: uas1
    start: {x: 0, y: -400, yaw_deg: 90}
    goal: {x: 0, y: 400, yaw_deg: 90}
  - name: uas2
    start: {x: 0, y: 400, yaw_deg: -90}
    goal: {x: 0, y: -400, yaw_deg: -90}
  - name: uas3
    start: {x: -400, y: -400, yaw_deg: 45}
    goal: {x: 400, y: 0, yaw_deg: 0}
  - name: uas4
    start: {x: 400, y: -200, yaw_deg: 180}
    goal: {x: -400, y: -150, yaw_deg: 180}
  - name: uas5
    start: {x: 400, y: -200, yaw_deg: 180}
    goal: {x: -400, y: 300, yaw_deg: 135}
    departure: 4
