"""Checking the microphones with an acoustic calibrator."""
