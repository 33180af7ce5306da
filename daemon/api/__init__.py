"""The Python API. Users import it as `farfield`. Slow libraries are imported by the functions that need them."""
