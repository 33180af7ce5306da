"""The history of the set-up: which config ran when, and what its changes mean for the results."""
