"""What the station keeps on disk: the SQLite store, and the archive of audio and raw weather."""
