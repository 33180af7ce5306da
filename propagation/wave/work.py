"""Estimates the CPU time and memory of a march before it runs. The times are about twice those of a server's core."""

from propagation.wave.plan import Plan
from propagation.wave.rational import TERMS

_LEG_S, _STEP_S, _SCREEN_S = 1.5e-3, 8e-6, 1e-4
_NODE_STEP_S, _NODE_LEG_S, _NODE_SCREEN_S, _SAMPLE_S = 3e-8, 3e-7, 3e-8, 2e-8
_MOST_REALISATIONS, _LEAST_REALISATIONS, _ENSEMBLE_S = 64, 16, 20
_COMPLEX_BYTES = 16
_OTHER_ARRAYS, _SCREEN_ARRAYS = 16, 2


def cpu_s(plan: Plan, realisations: int = 1) -> float:
    nodes = plan.grid.nodes
    each_s = sum(plan.steps) * (_STEP_S + nodes * _NODE_STEP_S)
    if plan.screens:
        each_s += plan.screens.count * (_SCREEN_S + nodes * _NODE_SCREEN_S + plan.screens.samples * _SAMPLE_S)
    return len(plan.steps) * (_LEG_S + nodes * _NODE_LEG_S) + realisations * each_s


def memory_mb(plan: Plan, realisations: int = 1) -> float:
    screen = _SCREEN_ARRAYS * plan.screens.samples if plan.screens else 0
    return (plan.grid.nodes * (3 * TERMS + _OTHER_ARRAYS + realisations) + screen) * _COMPLEX_BYTES / 1e6


def affordable_realisations(plan: Plan) -> int:
    """The default size of an ensemble. It comes from the estimate, so it is the same on every computer."""
    return min(max(round(_ENSEMBLE_S / cpu_s(plan)), _LEAST_REALISATIONS), _MOST_REALISATIONS)
