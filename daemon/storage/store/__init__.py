"""The SQLite store, and the formats in which its records are exported."""
