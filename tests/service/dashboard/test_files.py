"""How the pages' files are served."""

import re

import pytest


@pytest.mark.parametrize("path", ["/", "/docs"])
def test_a_page_and_its_files_need_no_key_and_come_from_the_service(keyed_service, path):
    page = keyed_service.http.get(path).raise_for_status()
    rules = dict(rule.split(maxsplit=1) for rule in page.headers["content-security-policy"].split("; "))
    assert rules["default-src"] == rules["frame-ancestors"] == "'none'"
    assert rules["script-src"] == rules["style-src"] == rules["connect-src"] == "'self'"
    assert path == "/docs" or (rules["require-trusted-types-for"], rules["trusted-types"]) == ("'script'", "'none'")
    assert "//" not in page.text
    files = re.findall(r'"(assets/[^"]+)"', page.text)
    assert len(files) > 3
    for file in files:
        reply = keyed_service.http.get(f"/{file}").raise_for_status()
        assert reply.headers["cache-control"] == "no-cache"
        assert keyed_service.http.get(f"/{file}", headers={"If-None-Match": reply.headers["etag"]}).status_code == 304


@pytest.mark.parametrize("path", ["/assets/none.js", "/assets/%2e%2e/__init__.py", "/assets/pages", "/assets/a%00b"])
def test_nothing_else_is_served(http, path):
    assert http.get(path).status_code == 404
