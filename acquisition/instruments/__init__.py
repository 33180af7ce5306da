"""Wire formats of weather instruments."""
