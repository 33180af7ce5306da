"""Bytes and samples in and out: audio, serial ports, instrument formats and simulated devices."""
