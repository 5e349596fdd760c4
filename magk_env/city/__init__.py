"""Real cities: footprints in GeoJSON become scenarios, and flights go back as GeoJSON."""
