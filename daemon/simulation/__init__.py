"""The real station on simulated devices."""
