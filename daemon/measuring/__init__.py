"""From audio and weather samples to records."""
