"""The station: wires acquisition, dsp and propagation together."""
