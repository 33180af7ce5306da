"""Long runs of the whole station."""
