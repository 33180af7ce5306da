"""Samples to numbers. No I/O and no clock."""
