"""What a march will cost, known before any of it is done. The figures are about twice those of a server's core."""

from propagation.wave.plan import Plan
from propagation.wave.rational import TERMS

_LEG_S, _STEP_S, _SCREEN_S = 2e-3, 1e-5, 1e-4
_NODE_STEP_S, _NODE_LEG_S, _NODE_SCREEN_S, _SAMPLE_S = 8e-8, 3e-7, 4e-8, 2e-8
_COMPLEX_BYTES = 16
_OTHER_ARRAYS = 16


def cpu_s(plan: Plan, realisations: int = 1) -> float:
    nodes = plan.grid.nodes
    each_s = sum(plan.steps) * (_STEP_S + nodes * _NODE_STEP_S)
    if plan.screens:
        each_s += plan.screens.count * (_SCREEN_S + nodes * _NODE_SCREEN_S + plan.screens.samples * _SAMPLE_S)
    return len(plan.steps) * (_LEG_S + nodes * _NODE_LEG_S) + realisations * each_s


def memory_mb(plan: Plan, realisations: int = 1) -> float:
    values = plan.grid.nodes * (3 * TERMS + _OTHER_ARRAYS + realisations) + (
        plan.screens.samples if plan.screens else 0
    )
    return values * _COMPLEX_BYTES / 1e6
