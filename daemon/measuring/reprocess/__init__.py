"""Runs the archive's shots through today's analysis, into a new store."""
