"""The archive of audio and raw weather, its remote copy, and the disk space of the archive and the store."""
