"""Models that predict excess attenuation."""
