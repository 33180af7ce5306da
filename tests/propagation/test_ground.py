import cmath
import math
from dataclasses import replace

import numpy as np
import pytest

from propagation.ground.impedance import Surface
from propagation.ground.presets import PRESETS

POROUS = Surface(50, "hamet", porosity=0.9, tortuosity=2.5)


def test_delany_bazley_gives_the_impedance_of_gilbert_and_whites_benchmark():
    assert Surface(200).impedance(40) == pytest.approx(31.4 + 38.5j, abs=0.06)


def test_attenboroughs_one_parameter_model_gives_alberolas_figure():
    assert Surface(300, "attenborough").impedance(63) == pytest.approx(15 + 15j, abs=0.07)


def test_miki_agrees_with_its_form_in_pascal_seconds():
    ratio = 500 / 200_000
    assert Surface(200, "miki").impedance(500) == pytest.approx(1 + (0.070 + 0.107j) * ratio**-0.632, rel=0.003)


def test_exponential_porosity_adds_a_reactance_that_falls_with_frequency():
    assert PRESETS["forest-floor"].impedance(80) == pytest.approx(4.84 + 4.84j + 9.375j)


def test_hamet_has_the_limits_of_air_in_rigid_pores():
    assert POROUS.impedance(1e9) == pytest.approx(math.sqrt(2.5) / 0.9, rel=1e-4)
    # Slowly, it is Darcy's flow of isothermal air.
    darcy = cmath.sqrt(1j * 50_000 / (1.4 * 0.9 * 1.2 * 2 * math.pi * 0.1))
    assert POROUS.impedance(0.1) == pytest.approx(darcy, rel=1e-3)


def test_the_hybrid_passes_from_hamet_to_delany_bazley_between_500_and_1000_hz():
    hybrid, fibrous = replace(POROUS, model="hybrid"), Surface(50)
    assert hybrid.impedance(499) == POROUS.impedance(499)
    assert hybrid.impedance(750) == pytest.approx((POROUS.impedance(750) + fibrous.impedance(750)) / 2)
    assert hybrid.impedance(1001) == pytest.approx(fibrous.impedance(1001))


def test_a_thick_layer_hides_its_backing_and_a_thin_one_is_a_spring_of_isothermal_air():
    assert Surface(30, thickness_m=10).impedance(500) == pytest.approx(Surface(30).impedance(500))
    spring = 340 / (1.4 * 0.9 * 2 * math.pi * 20 * 0.01)
    assert replace(POROUS, thickness_m=0.01).impedance(20).imag == pytest.approx(spring, rel=0.01)


@pytest.mark.parametrize(
    "surface", [*PRESETS.values(), Surface(5, thickness_m=0.1), Surface(5, "miki", thickness_m=0.02)]
)
def test_no_surface_gives_off_energy(surface):
    admittances = np.array([surface.admittance(each) for each in np.geomspace(10, 20_000, 100)])
    assert (admittances.real > 0).all() or (surface.model == "rigid" and not admittances.any())
