import re
from pathlib import Path

import pytest

from docs.generate import pages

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


def test_the_manual_explains_every_alert():
    source = "".join(path.read_text() for path in ROOT.glob("daemon/**/*.py"))
    raised = set(re.findall(r'(?:alerts\.set|alerts\.update|alerts\.clear)\(\s*"(\w+)"', source))
    assert len(raised) > 20
    manual = (ROOT / "docs" / "operating.md").read_text()
    assert [name for name in raised if f"`{name}`" not in manual] == []
