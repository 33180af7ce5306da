"""The unit and the install script. benchmarks/install.sh runs the script on a new Debian."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.servers import program

ROOT = Path(__file__).parents[2]
UNIT = ROOT / "deploy" / "systemd" / "farfield.service"


def run(name, *arguments):
    return subprocess.run([program(name), *arguments], capture_output=True, text=True)


def test_systemd_finds_nothing_wrong_with_the_unit(tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/farfield/current/bin/farfield", sys.executable))
    result = run("systemd-analyze", "verify", unit)
    assert (result.returncode, result.stdout + result.stderr) == (0, "")


def test_its_exposure_is_3_or_less_with_sound_and_serial_devices_allowed():
    result = run("systemd-analyze", "security", "--offline=true", "--threshold=30", UNIT)
    assert result.returncode == 0
    (allowed,) = [line for line in result.stdout.splitlines() if "DeviceAllow=" in line]
    assert all(f"char-{group}:rw" in allowed for group in ("alsa", "ttyUSB", "ttyACM", "ttyS", "ttyAMA"))
    assert "Service potentially has access to hardware devices" in result.stdout


@pytest.mark.parametrize("script", ["deploy/install.sh", "benchmarks/install.sh", ".ci/run"])
def test_the_shell_scripts_pass_shellcheck(script):
    result = run("shellcheck", ROOT / script)
    assert (result.returncode, result.stdout) == (0, "")


def test_the_install_script_refuses_a_wrong_source_before_it_changes_anything(tmp_path):
    result = run("bash", ROOT / "deploy" / "install.sh", tmp_path)
    assert result.returncode == 1
    assert "is no checkout, wheel or git+ URL" in result.stderr
