"""Passive mode: the loss from a reference microphone near a real source to the far ones."""
