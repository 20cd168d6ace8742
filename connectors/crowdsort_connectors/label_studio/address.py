"""The server and the project that a user names."""

from __future__ import annotations

import re
from urllib.parse import urlsplit

DEFAULT_TITLE = "crowdsort"
TITLE_LENGTHS = range(3, 51)
_PROJECT_PAGE = re.compile(r"/projects(?:/(\d+))?(?:/.*)?$")


def locate(address: str, project: int | str | None) -> tuple[str, int | str]:
    """The server's root, and the project's number or title. A project's own page names both."""
    try:
        parts = urlsplit(address.strip())
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise ValueError("give the server's address, as in label-studio:http://localhost:8080")
    if "@" in parts.netloc:
        raise ValueError("the address must hold no user or password: the token signs requests")
    path = parts.path
    if isinstance(project, str):
        project = project.strip()  # as the server does
        project = int(project) if project.isdecimal() else project
    if page := _PROJECT_PAGE.search(path):
        path = path[: page.start()]
        if page[1] and project not in (None, int(page[1])):
            raise ValueError(f"the address names project {page[1]}, and `project` names another")
        project = int(page[1]) if page[1] else project
    if isinstance(project, str) and len(project) not in TITLE_LENGTHS:
        raise ValueError(f"a project's title has 3 to 50 characters, not {len(project)}")
    root = f"{parts.scheme}://{parts.netloc.lower()}{path.rstrip('/')}"
    return root, DEFAULT_TITLE if project is None else project
