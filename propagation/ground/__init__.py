"""The ground: its impedance, named surfaces and the reflection of a spherical wave."""
