"""Watching what no single service sees, and telling people."""
