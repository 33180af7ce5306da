"""The surface layer: turbulence, stability and the profile of the speed of sound."""
