"""The level of known tones in noise."""
