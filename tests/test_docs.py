import re
import tomllib
from pathlib import Path

import pytest

from docs.generate import alerts, pages

ROOT = Path(__file__).parents[1]


def test_the_generated_pages_are_up_to_date():
    for path, text in pages().items():
        assert path.read_text() == text, f"run `make docs` to renew {path.name}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_manual_explains_every_alert_and_no_other():
    source = "".join(path.read_text() for path in ROOT.glob("daemon/**/*.py"))
    raised = set(re.findall(r'(?:alerts\.set|alerts\.update|alerts\.clear)\(\s*"(\w+)"', source))
    assert len(raised) > 20
    explained = re.findall(r"^\| `(\w+)` \|", alerts(), re.MULTILINE)[1:]
    assert len(explained) == len(set(explained))
    assert raised - set(explained) == set()
    assert [name for name in set(explained) - raised if source.count(f'"{name}"') < 2] == []


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_every_source_file_that_a_page_names_exists(page):
    text = page.read_text()
    named = re.findall(r"(?<!create )`((?:acquisition|benchmarks|daemon|docs|dsp|propagation|tests)/[\w/.]+)`", text)
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_architecture_picture_has_a_box_for_each_folder_in_the_order_of_the_layers():
    picture = re.search(r"```text\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.DOTALL)[1]
    boxes = re.findall(r"│ (\w+)/", picture)
    folders = [path.parent.name for path in [*ROOT.glob("daemon/*/__init__.py"), *ROOT.glob("*/py.typed")]]
    assert sorted(boxes) == sorted(folders)
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]
    (layers,) = (each["layers"] for each in contracts if each.get("containers") == ["daemon"])
    in_order = [name for layer in layers for name in layer.split(" | ") if name in folders]
    assert [name for name in boxes if name in in_order] == in_order
