"""`farfield deploy`, the wheel that it needs, the Compose file and the set-up of InfluxDB."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import pytest
import yaml

from daemon.config.destinations import InfluxConfig
from daemon.outputs.publish.influx import InfluxDestination
from daemon.records import Gap, History, Level
from daemon.runtime.outage import DeliveryError
from daemon.storage.store.store import Entry
from tests.support.commands import error_of, farfield
from tests.support.grafana import DataSource
from tests.support.servers import InfluxDB, program

ROOT = Path(__file__).resolve().parents[2]
DEPLOY = ROOT / "deploy"
PACKAGES = {"acquisition", "daemon", "dsp", "propagation"}
COMPOSE = (DEPLOY / "compose.yaml").read_text()
SERVICES = yaml.safe_load(COMPOSE)["services"]


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".env")
    return {path.relative_to(folder): (path.read_bytes(), bool(path.stat().st_mode & 0o100)) for path in files}


def deploy_files():
    """All of the deploy folder but the generator of Grafana's files."""
    return {name: each for name, each in contents(DEPLOY).items() if not name.is_relative_to("grafana/generator")}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder with the contents of the wheel. The checkout that it was built from is gone."""
    tmp_path = tmp_path_factory.mktemp("wheel")
    checkout = tmp_path / "checkout"
    for name in (*PACKAGES, "deploy"):
        shutil.copytree(ROOT / name, checkout / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, checkout)
    (checkout / "deploy/.env").write_text("GRAFANA_ADMIN_PASSWORD=secret")
    build = "from setuptools.build_meta import build_wheel; build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=checkout, check=True, capture_output=True)
    shutil.rmtree(checkout)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    return tmp_path / "site"


def test_the_wheel_holds_the_typed_packages_but_no_secret_and_no_generator(site):
    assert {path.name for path in site.iterdir() if path.suffix != ".dist-info"} == {*PACKAGES, "farfield"}
    assert {path.parent.name for path in site.glob("*/py.typed")} == {*PACKAGES, "farfield"}
    assert [*site.rglob(".env"), *site.rglob("generator"), *site.glob("daemon/**/farfield")] == []


def test_import_farfield_works_from_the_wheel_and_loads_nothing_slow(site, tmp_path):
    # With -S, only the wheel and the standard library can be imported: neither the checkout, nor numpy, nor pandas.
    script = "import farfield; print(farfield.__file__, farfield.open_data.__module__)"
    result = subprocess.run(
        [sys.executable, "-S", "-c", script], cwd=tmp_path, env={"PYTHONPATH": site}, capture_output=True, text=True
    )
    assert result.stdout.split() == [str(site / "farfield/__init__.py"), "daemon.api.data"], result.stderr


def test_a_wheel_writes_out_all_of_deploy_but_no_secret(site, tmp_path):
    shutil.copytree(site, tmp_path / "site")
    (tmp_path / "site/daemon/deploy/.env").write_text("GRAFANA_ADMIN_PASSWORD=secret")
    (tmp_path / "site/daemon/deploy/marker").write_text("only the wheel has this")
    result = farfield("deploy", "out", cwd=tmp_path, environment={"PYTHONPATH": str(tmp_path / "site")})
    assert result.returncode == 0, result.stderr
    (tmp_path / "out/marker").unlink()
    assert contents(tmp_path / "out") == deploy_files()
    assert not (tmp_path / "out/.env").exists()


def test_a_changed_file_is_replaced_only_on_request(tmp_path):
    farfield("deploy", tmp_path)
    assert "up to date" in farfield("deploy", tmp_path).stdout
    (tmp_path / "mosquitto/acl").write_text("mine")
    (tmp_path / "compose.yaml").unlink()
    before = contents(tmp_path)
    assert re.search("nothing was written.*mosquitto/acl", error_of("deploy", tmp_path))
    assert contents(tmp_path) == before
    assert f"Replaced {tmp_path}/mosquitto/acl" in farfield("deploy", tmp_path, "--overwrite").stdout
    assert contents(tmp_path) == deploy_files()
    assert "is a file" in error_of("deploy", tmp_path / "compose.yaml")


def test_the_compose_file_passes_its_schema_and_a_spoilt_one_does_not(tmp_path):
    (tmp_path / "spoilt.yaml").write_text(COMPOSE.replace("depends_on", "depend_on", 1))
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "compose-spec", "-o", "json"]
    result = subprocess.run([*command, DEPLOY / "compose.yaml", "spoilt.yaml"], cwd=tmp_path, capture_output=True)
    report = json.loads(result.stdout)
    assert {error["filename"] for error in report["errors"] + report["parse_errors"]} == {"spoilt.yaml"}


def test_images_are_pinned_and_no_password_has_a_default():
    for service in SERVICES.values():
        assert re.fullmatch(r"([a-z-]+/)?[a-z-]+:\d+\.\d+\.\d+", service["image"])
        assert all(port.startswith("${LISTEN_ADDRESS:-127.0.0.1}:") for port in service.get("ports", []))
        assert all((DEPLOY / volume.split(":")[0]).is_dir() for volume in service["volumes"] if volume[0] == ".")
        for name, value in service.get("environment", {}).items():
            assert "PASSWORD" not in name or re.fullmatch(r"\$\{\w+:\?[^}]+\}", value)
    example = dict(re.findall(r"(?m)^(\w+)=(.*)", (DEPLOY / "env.example").read_text()))
    assert set(example) == set(re.findall(r"\$\{(\w+)", COMPOSE))
    assert not any(value for name, value in example.items() if "PASSWORD" in name)


def test_grafana_is_given_what_its_files_name():
    grafana, folder = SERVICES["grafana"], DEPLOY / "grafana/provisioning"
    (source,) = yaml.safe_load((folder / "datasources/farfield.yaml").read_text())["datasources"]
    (provider,) = yaml.safe_load((folder / "dashboards/farfield.yaml").read_text())["providers"]
    assert {source["url"][1:], source["secureJsonData"]["password"][1:]} <= set(grafana["environment"])
    assert f"./grafana/dashboards:{provider['options']['path']}:ro" in grafana["volumes"]
    for path in DEPLOY.glob("grafana/**/*.json"):
        assert set(re.findall(r'"influxdb",\s+"uid": "(.*)"', path.read_text(encoding="utf-8"))) == {source["uid"]}
    schema = json.loads(Path(__file__).with_name("package.json").read_text())["devDependencies"]["@grafana/schema"]
    assert grafana["image"].endswith(f":{schema}")


class GuardedInfluxDB(InfluxDB):
    authentication = True


def test_the_script_sets_up_influxdb_1_and_expires_only_old_levels(tmp_path):
    program("curl")
    reader = "it's \\ \"&read"
    with GuardedInfluxDB(tmp_path) as server:

        def script(*arguments, admin="it's \\ \"&admin", reader=reader):
            given = {"INFLUXDB_URL": server.url, "INFLUXDB_ADMIN_PASSWORD": admin, "INFLUXDB_READER_PASSWORD": reader}
            command = [DEPLOY / "influxdb/v1.sh", *arguments]
            return subprocess.run(command, env=os.environ | given, capture_output=True, text=True)

        def write(user, password, *records):
            config = {"url": server.url, "database": "farfield", "username": user, "password": password}
            entries = [Entry(id=1, station="hill", record=record) for record in records]
            InfluxDestination(InfluxConfig.model_validate(config)).send(entries, newest=True)

        def count(kind, login=f"grafana:{reader}"):
            return len(DataSource(server.url, login).rows(f"SELECT id FROM {kind}", 0, 0))

        assert script("setup", reader="an earlier one").returncode == script("setup").returncode == 0
        assert "authorization failed" in script("setup", admin="wrong").stderr
        station = 'o\'er "the" hill'
        password = script("add-station", station).stdout.strip()
        for time_s in (time.time() - 91 * 86400, time.time() - 89 * 86400):
            level = dict.fromkeys(Level.model_fields) | {"time_s": time_s, "channel": "top", "activity": "none"}
            level = Level.model_construct(**level | {"band_leq_db": (), "laf_history_db": ()})
            history = History(time_s=time_s, channel="top", offset_s=0, band_leq_db=())
            write(station, password, level, history, Gap(time_s=time_s, source="audio", duration_s=1, cause="stopped"))

        with pytest.raises(DeliveryError, match="403"):
            write("grafana", reader, history)
        with pytest.raises(AssertionError, match="not authorized"):
            count("levels", f"{station}:{password}")
        assert "number of days" in script("expire", "0").stderr
        assert script("expire", "all").returncode == 0
        assert count("levels") == count("histories") == 2
        assert script("expire", "90").returncode == 0
        assert [count(kind) for kind in ("levels", "histories", "gaps")] == [1, 1, 2]
