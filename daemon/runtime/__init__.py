"""What keeps the station running: supervision, background jobs and systemd."""
