"""Whether the time can be trusted, and what happens to records that were stored with a wrong time."""
