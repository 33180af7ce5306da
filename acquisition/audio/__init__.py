"""Sound cards and recordings."""
