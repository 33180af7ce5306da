"""The model that a site learns from its own shots, and statistics that allow for tones below the noise."""
