"""What Linux knows about its sound cards. Unlike PortAudio, it also lists the cards that a program is using."""

import re
from contextlib import suppress
from pathlib import Path

CARD_LIST, PORT_LINKS = Path("/proc/asound/cards"), Path("/dev/snd/by-path")
_CARD_LINE = re.compile(r"^ *(\d+) \[.*?\]: .*? - (.*)$", re.MULTILINE)


def identical_cards() -> set[int]:
    """The numbers of the cards that have the same name as another card."""
    try:
        names = dict(_CARD_LINE.findall(CARD_LIST.read_text(errors="replace")))
    except OSError:
        return set()
    return {int(number) for number, name in names.items() if list(names.values()).count(name) > 1}


def card_ports() -> dict[int, str]:
    """Where each card is plugged in, by the card's number. udev keeps these names the same after a reboot."""
    ports = {}
    # Newer versions of udev add a second, longer link with the USB version. The shortest is read last, so it stays.
    for link in sorted(PORT_LINKS.glob("*"), key=lambda link: len(link.name), reverse=True):
        with suppress(OSError, ValueError):  # The card may be unplugged at this moment.
            ports[int(link.readlink().name.removeprefix("controlC"))] = link.name
    return ports
