"""What the station does on schedule: checks, transmission and analysis."""
