"""Fuzz targets. `make fuzz` runs them under atheris, and the tests run them seeded."""
