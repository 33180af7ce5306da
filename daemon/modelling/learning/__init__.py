"""What the station learns from its own record."""
