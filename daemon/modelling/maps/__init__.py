"""Makes the `[path]` of a config from maps."""
