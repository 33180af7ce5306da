"""A link: a path with one computer at the source and another at the receiver."""
