"""A station, or a linked pair, lived through weeks of seeded misfortune, and judged from the world's side."""
