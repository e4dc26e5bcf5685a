"""The roadmap, the search, the airspace and the plan."""
