"""The continuous noise monitor: levels, their roll-ups, daily figures and limits."""
