"""For each instrument, the function that gives the bytes that it would send."""

from acquisition.instruments.registry import INSTRUMENTS
from acquisition.instruments.twin import Moment as Moment

TWINS = {name: instrument.twin for name, instrument in INSTRUMENTS.items() if instrument.twin}
