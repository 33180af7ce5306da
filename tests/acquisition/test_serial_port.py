import os
import termios
import tty
from contextlib import closing

import pytest
import serial

from acquisition.clock import SystemClock
from acquisition.errors import AcquisitionError
from acquisition.ports.serial_port import ControlLine, PortSettings, SerialPort
from tests.support.servers import wait_for


def plug_in(link):
    master, slave = os.openpty()
    tty.setraw(slave)
    link.symlink_to(os.ttyname(slave))
    return master, slave


def test_a_port_that_vanishes_is_picked_up_again_under_its_link(tmp_path):
    link = tmp_path / "by-id"
    with closing(SerialPort(PortSettings(str(link), 19200), SystemClock())) as port:
        for word in (b"first", b"second"):
            wait_for(lambda: port.fault, "the fault")
            ends = plug_in(link)
            wait_for(lambda: port.fault is None, "the port")
            os.write(ends[0], word)
            (chunk,) = wait_for(port.read, "bytes")
            assert (chunk.data, chunk.after_break) == (word, True)
            link.unlink()
            for end in ends:
                os.close(end)


def test_the_control_line_is_asserted_only_while_on(monkeypatch):
    loop = serial.serial_for_url("loop://", do_not_open=True)  # It wires RTS to CTS and DTR to DSR.
    monkeypatch.setattr(serial, "serial_for_url", lambda *_, **__: loop)
    line = ControlLine("loop://", "dtr")
    line.set(True)
    assert (loop.dsr, loop.cts) == (True, False)
    line.set(False)
    assert (loop.dtr, loop.is_open) == (False, False)


def test_a_missing_relay_port_is_named(tmp_path):
    with pytest.raises(AcquisitionError, match="relay: No such file"):
        ControlLine(str(tmp_path / "relay"), "rts").set(True)


def test_the_relays_port_is_left_so_that_linux_neither_raises_its_lines_at_opening_nor_holds_them(tmp_path):
    """A pseudo-terminal has no control lines, so this shows only the two settings that the kernel goes by."""
    ends = plug_in(tmp_path / "relay")
    line = ControlLine(str(tmp_path / "relay"), "rts")
    for on in (True, False):
        line.set(on)
        _, _, control, _, _, speed, _ = termios.tcgetattr(ends[1])
        assert (speed, bool(control & termios.HUPCL)) == (termios.B0, True)
    for end in ends:
        os.close(end)


def test_a_port_that_takes_no_more_bytes_has_a_fault(tmp_path):
    ends = plug_in(tmp_path / "port")
    settings = PortSettings(str(tmp_path / "port"), 19200, poll=bytes(1_000_000), poll_interval_s=1)
    with closing(SerialPort(settings, SystemClock())) as port:
        assert "Write timeout" in wait_for(lambda: port.fault, "the fault", timeout_s=15)
    for end in ends:
        os.close(end)
