"""Audio and raw weather on disk, their far copy, and the room that they and the store take."""
