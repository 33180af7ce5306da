"""The station: wires acquisition, dsp and propagation together."""

from daemon.moved import accept_old_names

accept_old_names()
