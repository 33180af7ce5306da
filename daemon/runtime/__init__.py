"""What keeps the station running: supervision, worker processes, alert state and systemd."""
