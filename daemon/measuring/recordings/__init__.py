"""Levels and tones of a recording, for the command line and the Python API."""
