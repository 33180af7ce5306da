"""A simulated site, reached through the same interfaces as real devices."""
