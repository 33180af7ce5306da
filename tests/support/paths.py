"""Paths and conditions for the models' tests."""

import math

from propagation.air import Air
from propagation.atmosphere import LogLinearProfile
from propagation.ground.impedance import Surface
from propagation.models.model import Conditions
from propagation.path import Barrier, SoundPath, Stretch
from propagation.spectrum import OCTAVES_HZ, Spectrum

GRASS, ASPHALT = Surface(200), Surface(20_000)
STILL = Conditions(Air(15, 70), profile=LogLinearProfile(340))
OCTAVES = Spectrum(OCTAVES_HZ, "octave")

# The scenes of ISO/TR 17534-3 and -4: where each stretch begins, its elevation and its G.
SOFTENING = [(0, 0, 0.2), (40.8768, 0, 0.5), (143.0689, 0, 0.9)]
HARDENING = [(0, 0, 0.9), (40.8768, 0, 0.5), (143.0689, 0, 0.2)]
RAMP = [(0, 0, 0.9), (40.8768, 0, 0.5), (112.4112, 0, 0.5), (143.0689, 4.6154, 0.2), (178.8361, 10, 0.2)]
WALL = [(170.2314, 6)]


def path_of(distance_m, source_m, receiver_m, ground=((0, 0, GRASS),), barriers=(), foliage=()):
    stretches = tuple(Stretch(*each) for each in ground)
    return SoundPath(distance_m, source_m, receiver_m, stretches, tuple(Barrier(*each) for each in barriers), foliage)


def standard_scene(ground, barriers=(), receiver_m=4):
    return path_of(194.1649, 1, receiver_m, [(x, z, Surface(200, ground_factor=g)) for x, z, g in ground], barriers)


def levels_db(model, path, conditions):
    """In octaves, from the standards' source of 93 dB."""
    free_field_db = 93 - 10 * math.log10(4 * math.pi * path.straight_distance_m**2)
    return [free_field_db - band.excess_db for band in model.predict(path, conditions, OCTAVES)]


def losses_db(model, path, frequencies_hz, conditions=STILL, width="tone"):
    """Without the air's absorption."""
    results = model.predict(path, conditions, Spectrum(tuple(frequencies_hz), width))
    return [each.excess_db - each.air_db for each in results]
