"""The manual's `python` and `sh` blocks run as they stand, against a live service, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.service.harness import ROOT

PAGES = {str(page.relative_to(ROOT)): page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]}
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def blocks(name, language):
    return "\n".join(code for kind, code in BLOCK.findall(PAGES[name].read_text()) if kind == language)


@pytest.fixture
def as_a_user(service_url, tmp_path, monkeypatch):
    """An empty folder with the examples, the commands on the path, and a function that points text at the service."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("SADDLEPOINT_URL", service_url)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    return lambda text: re.sub(r"(http://)?(127\.0\.0\.1|localhost):8000", service_url, text)


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "python")])
def test_python_blocks_run(name, as_a_user):
    exec(compile(as_a_user(blocks(name, "python")), name, "exec"), {"__name__": "__main__"})


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "sh")])
def test_shell_blocks_run(name, as_a_user):
    script = 'curl() { command curl --fail-with-body "$@"; }\n' + as_a_user(blocks(name, "sh"))
    done = subprocess.run(["bash", "-e", "-o", "pipefail", "-c", script], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr


def prose(page):
    return BLOCK.sub("", page.read_text())


def links(page):
    return [link for link in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))) if "://" not in link]


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for link in links(PAGES[name]):
        path, _, anchor = link.partition("#")
        target = PAGES[name].parent / path if path else PAGES[name]
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in headings], link


def test_every_page_is_linked_from_another():
    linked = {(page.parent / link.partition("#")[0]).resolve() for page in PAGES.values() for link in links(page)}
    assert [name for name, page in PAGES.items() if page.resolve() not in linked | {ROOT.resolve() / "README.md"}] == []
