"""Write the map and the almanac of the bundled scenarios: `python -m tools.bundle_city`."""

from pathlib import Path

from benchmarks.cities import city_geojson, generated_city, nominal_almanac

FOLDER = Path(__file__).resolve().parents[1] / "zono_planner" / "scenarios"
SEED = 107
"""A city in which multipath, and not only noise, closes the shortest route."""

if __name__ == "__main__":
    (FOLDER / "paper.geojson").write_text(city_geojson(generated_city(SEED)))
    (FOLDER / "nominal.alm").write_text(nominal_almanac())
