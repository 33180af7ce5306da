"""Signal processing: from audio samples to levels, delays and directions. No I/O and no clock."""
