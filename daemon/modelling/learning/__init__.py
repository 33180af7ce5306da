"""The site model and the statistics that the station learns from its own records."""
