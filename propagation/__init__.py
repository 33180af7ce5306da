"""The physics of outdoor sound. No I/O and no clock."""
