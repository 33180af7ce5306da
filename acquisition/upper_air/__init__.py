"""Files of SODARs and radiosondes."""
