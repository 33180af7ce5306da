"""Notifying people of alerts, and the heartbeat that lets an outside service monitor the station."""
