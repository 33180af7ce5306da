import json
from types import SimpleNamespace

import pytest

from acquisition.audio import alsa_cards, devices
from acquisition.audio.devices import AudioDevice, CardSettings, choose_device, lasting_name, naming_doubt
from acquisition.errors import AcquisitionError
from tests.support.scenarios import output_of

UMC = "UMC1820: USB Audio"


def card(name, port=None):
    return AudioDevice(0, name, "ALSA", 8, 2, 48000, port)


def chosen(name, cards):
    return choose_device(cards, CardSettings(name, 48000, 2, 2))


@pytest.mark.parametrize("name", [f"{UMC} (hw:2,0)", f"{UMC} (hw:*,0)", "umc1820: usb audio (hw:2,0)"])
def test_a_card_is_found_under_a_new_number_and_no_other_card_or_device_takes_its_place(name):
    others = [card("Scarlett: USB Audio (hw:2,0)"), card(f"Big {UMC} (hw:2,0)"), card(f"{UMC} (hw:11,1)")]
    assert chosen(name, [*others, card(f"{UMC} (hw:11,0)")]).name == f"{UMC} (hw:11,0)"
    with pytest.raises(AcquisitionError, match="no sound card matches"):
        chosen(name, others)


def test_a_new_number_is_noted_and_a_lasting_name_needs_no_note():
    cards = [card(f"{UMC} (hw:1,0)")]
    assert f'write "{UMC} (hw:*,0)"' in naming_doubt(f"{UMC} (hw:2,0)", cards[0], cards)
    assert [naming_doubt(name, cards[0], cards) for name in (f"{UMC} (hw:*,0)", cards[0].name, "UMC")] == [None] * 3


def test_lasting_names_find_each_device_after_all_numbers_have_changed():
    def plugged(first, second, third):
        twins = [card(f"{UMC} (hw:{first},0)", "usb-0:1"), card(f"{UMC} (hw:{second},0)", "usb-0:1.2")]
        return [*twins, *(card(f"Loopback: PCM (hw:{third},{each})") for each in (0, 1)), card("dmix"), card("dmix2")]

    before, after = plugged(0, 1, 2), plugged(2, 0, 1)
    names = [lasting_name(each, before) for each in before]
    assert names[1:3] == [f"{UMC} (hw:*,0) at usb-0:1.2", "Loopback: PCM (hw:*,0)"]
    assert [chosen(name, after) for name in names] == after
    assert not any(naming_doubt(name, each, after) for name, each in zip(names, after, strict=True))
    with pytest.raises(AcquisitionError, match="no sound card matches"):
        chosen(names[0], after[1:])


def test_identical_cards_are_never_confused_silently():
    twins = [card(f"{UMC} (hw:1,0)"), card(f"{UMC} (hw:2,0)")]
    for name in (f"{UMC} (hw:3,0)", f"{UMC} (hw:*,0)", UMC):
        with pytest.raises(AcquisitionError, match="several"):
            chosen(name, twins)
    name = lasting_name(twins[1], twins)
    assert chosen(name, twins) is twins[1]
    assert "numbers can swap" in naming_doubt(name, twins[1], twins)


def test_a_card_whose_twin_is_in_use_is_still_named_by_its_port(tmp_path, monkeypatch):
    (tmp_path / "cards").write_text(
        " 0 [PCH            ]: HDA-Intel - HDA Intel PCH\n"
        "                      HDA Intel PCH at 0xf7f10000 irq 32\n"
        " 1 [UMC1820        ]: USB-Audio - UMC1820\n"
        "                      BEHRINGER UMC1820 at usb-0000:00:14.0-1, high speed\n"
        " 2 [UMC1820_1      ]: USB-Audio - UMC1820\n"
        "                      BEHRINGER UMC1820 at usb-0000:00:14.0-2, high speed\n"
    )
    for port, number in {"pci-1b": 0, "pci-usb-0:1": 1, "pci-usb-0:2": 2, "pci-usbv2-0:2": 2}.items():
        (tmp_path / port).symlink_to(f"../controlC{number}")
    sizes = {"index": 0, "hostapi": 0, "max_input_channels": 2, "max_output_channels": 2, "default_samplerate": 48000}
    free = [{"name": name, **sizes} for name in ("HDA Intel PCH: Analog (hw:0,0)", f"{UMC} (hw:2,0)")]
    portaudio = SimpleNamespace(query_devices=lambda: free, query_hostapis=lambda _: {"name": "ALSA"})
    monkeypatch.setattr(alsa_cards, "CARD_LIST", tmp_path / "cards")
    monkeypatch.setattr(alsa_cards, "PORT_LINKS", tmp_path)
    monkeypatch.setattr(devices, "load_sounddevice", lambda: portaudio)

    names = ["HDA Intel PCH: Analog (hw:*,0)", f"{UMC} (hw:*,0) at pci-usb-0:2"]
    rows = [json.loads(line) for line in output_of("devices", "--json").splitlines()[:2]]
    assert [(row["name"], row["lasting_name"]) for row in rows] == [(free[n]["name"], names[n]) for n in (0, 1)]
    assert all(name in output_of("devices") for name in names)
    with pytest.raises(AcquisitionError, match="several identical"):
        chosen(f"{UMC} (hw:1,0)", devices.list_devices())
