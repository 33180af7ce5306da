"""Elevation and land cover along a path, from map files."""
