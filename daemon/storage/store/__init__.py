"""The SQLite store and the formats that records leave it in."""
