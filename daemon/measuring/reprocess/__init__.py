"""Runs the archived shots through the current analysis, and writes the results to a new store."""
