"""The model that a site learns from its own shots, and statistics that respect tones below the noise."""
