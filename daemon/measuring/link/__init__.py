"""A path with a computer at each end."""
