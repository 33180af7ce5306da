"""The loss that the models predict, and the model that the station learns from its own records."""
