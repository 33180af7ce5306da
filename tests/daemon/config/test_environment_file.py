import os
import pickle
import shutil
from pathlib import Path

import pytest

from daemon.config.environment_file import read_variable
from daemon.config.loading import load_config
from daemon.errors import StationError
from daemon.redaction import redacted

EXAMPLE = Path(__file__).parents[3] / "examples" / "receiver.toml"


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.delenv("MQTT_PASSWORD", raising=False)
    return Path(shutil.copy(EXAMPLE, tmp_path))


def password(config):
    return load_config(config).mqtt[0].password.reveal("mqtt.password")


# The values are those that systemd 252 reads from these files.
@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("A=one", "one"),
        ("# A=no\n; A=no\n\nB=2\r\n  A = one two\r\nAA=no\nA\n", "one two"),
        ("A=old\nA=new\n", "new"),
        ("A=a#b;c=$D # e\n", "a#b;c=$D # e"),
        ("A=it's \"so\"\nB='", 'it\'s "so"'),
        ("A=a\\\\b\\c\\\nd\n", "a\\bcd"),
        ("A='a\\b \"c\"'\n", 'a\\b "c"'),
        ('A="a\\"b\\\\c\\$d\\ne\\\nf"\n', 'a"b\\c$d\\nef'),
        ("A='a' \"b\" c\n", "abc"),
        ("B='two\nA=lines'\n", ""),
        ("export A=one\n", ""),
    ],
)
def test_the_file_is_read_as_systemd_reads_it(tmp_path, text, value):
    (tmp_path / "environment").write_bytes(text.encode())
    assert read_variable(tmp_path / "environment", "A") == value


def test_a_secret_from_the_file_is_masked_and_stays_out_of_the_config_and_the_environment(config):
    config.with_name("environment").write_text("MQTT_PASSWORD=from-the-file\n")
    loaded = pickle.loads(pickle.dumps(load_config(config)))  # as another process gets it
    assert loaded.mqtt[0].password.reveal("mqtt.password") == "from-the-file"
    assert redacted("refused from-the-file") == "refused ***"
    assert "from-the-file" not in f"{loaded!r}{loaded.model_dump_json()}{pickle.dumps(loaded)}{os.environ}"


def test_the_real_environment_wins(config, monkeypatch):
    config.with_name("environment").write_text("MQTT_PASSWORD=from-the-file\n")
    monkeypatch.setenv("MQTT_PASSWORD", "from-outside")
    assert password(config) == "from-outside"


def test_a_missing_variable_names_the_file_to_put_it_in(config):
    with pytest.raises(StationError, match=f"MQTT_PASSWORD is not set.* {config.with_name('environment')}"):
        password(config)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (Path.mkdir, "Is a directory"),
        (lambda path: path.write_text("MQTT_PASSWORD=hush", "utf-16"), "systemd needs it saved as UTF-8"),
        (lambda path: path.write_text("MQTT_PASSWORD=hush", "utf-8-sig"), "systemd needs .* without a byte-order"),
    ],
)
def test_an_unreadable_file_is_an_error_only_when_a_secret_is_needed_from_it(config, monkeypatch, spoil, reason):
    spoil(config.with_name("environment"))
    secret = load_config(config).mqtt[0].password
    with pytest.raises(StationError, match=f"mqtt.password: .*environment cannot be read: {reason}"):
        secret.reveal("mqtt.password")
    monkeypatch.setenv("MQTT_PASSWORD", "from-outside")
    assert secret.reveal("mqtt.password") == "from-outside"
