"""The sound level meter."""
