"""`farfield commission`: the visit in which a station is set up, step by step."""
