"""Released imports keep working after their modules have moved."""

import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from daemon.moved import DISSOLVED_PACKAGES, MOVED_MODULES, RENAMED

ROOT = Path(__file__).parents[2]


def test_each_old_name_gives_the_very_same_module():
    for old_name, new_name in MOVED_MODULES.items():
        module = import_module(old_name)
        assert module is import_module(new_name)
        assert module.__name__ == module.__spec__.name == new_name


def test_no_file_has_an_old_name():
    for name in (*MOVED_MODULES, *DISSOLVED_PACKAGES):
        path = ROOT / name.replace(".", "/")
        assert not path.with_suffix(".py").exists()
        assert not (path / "__init__.py").exists()


def test_a_renamed_class_is_in_a_moved_module_under_both_names():
    for new_name, renamed in RENAMED.items():
        (old_name,) = (old for old, new in MOVED_MODULES.items() if new == new_name)
        module = import_module(old_name)
        assert all(getattr(module, old) is getattr(module, new) for old, new in renamed.items())


def test_every_form_of_import_works_in_a_new_process():
    script = """
import pickle
import daemon.store.store
from daemon import live
from daemon.archive import shelf
from daemon.link.letters import Letter
from daemon.services import alerts
import daemon.measuring.link.messages, daemon.runtime.alerts, daemon.station.live, daemon.storage.archive.index

assert daemon.store.store is daemon.storage.store.store
assert (live, shelf, alerts) == (daemon.station.live, daemon.storage.archive.index, daemon.runtime.alerts)
assert Letter is daemon.measuring.link.messages.LinkMessage
assert pickle.loads(b"cdaemon.archive.shelf\\nShelf\\n.") is daemon.storage.archive.index.ArchiveIndex
"""
    result = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("name", ["daemon.store.nothing", "daemon.services.nothing", "daemon.nothing"])
def test_a_module_that_never_existed_is_not_found(name):
    with pytest.raises(ModuleNotFoundError, match=name):
        import_module(name)
