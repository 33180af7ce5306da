"""What the station does all the time."""
