"""Serial ports: bytes in, lines out, and control lines."""
