"""Finding or making the project, and refusing one that would break the job's promises."""

from __future__ import annotations

import re
from importlib.resources import files
from itertools import count
from xml.etree import ElementTree

from pydantic import BaseModel

from crowdsort import JudgeError
from crowdsort_connectors.label_studio.ballot import CHOICES, CONTROL
from crowdsort_connectors.label_studio.client import Client, NotFound

#: The fields of a task's data, `key` aside. A config that left one out would hide it.
FIELDS = {"a", "b", "a_image", "b_image", "brief"}
SKIP_QUEUE = "REQUEUE_FOR_OTHERS"


class Project(BaseModel):
    id: int
    title: str | None = None
    label_config: str | None = None
    maximum_annotations: int = 1
    skip_queue: str | None = SKIP_QUEUE


class _Projects(BaseModel):
    results: list[Project]
    next: str | None = None


def label_config() -> str:
    """The labelling interface of a new project."""
    return files(__package__).joinpath("config.xml").read_text(encoding="utf-8")


async def find_project(client: Client, name: int | str) -> Project | None:
    """The project with this number, or the oldest with exactly this title."""
    if isinstance(name, int):
        try:
            return await client.get(Project, f"/api/projects/{name}/")
        except NotFound:
            raise JudgeError(f"Label Studio at {client.url} has no project {name}") from None
    found: list[Project] = []
    for page in count(1):
        listed = await client.get(_Projects, "/api/projects/", title=name, page=page, page_size=100)
        found += (project for project in listed.results if project.title == name)
        if not listed.next or not listed.results:
            break
    return min(found, key=lambda project: project.id, default=None)


async def ready_project(client: Client, name: int | str) -> Project:
    """The project to post in, made if no project has this title. One that exists is not changed."""
    project = await find_project(client, name)
    if project is None:
        settings = {
            "title": name,
            "description": "Pairs to compare, posted by crowdsort.",
            "label_config": label_config(),
            "maximum_annotations": 1,
            "enable_empty_annotation": False,
            "show_skip_button": True,
            "skip_queue": SKIP_QUEUE,
        }
        project = client.parse(Project, await client.send("POST", "/api/projects/", json=settings))
    if fault := _fault(project):
        raise JudgeError(
            f"Label Studio project {project.id} ({project.title!r}) cannot be used: {fault}. "
            "Change that, or set the option `project` to a new title"
        )
    return project


def _fault(project: Project) -> str | None:
    if project.maximum_annotations != 1:
        return (
            f"its maximum_annotations is {project.maximum_annotations}, which would collect "
            "answers that the budget did not allow; it must be 1 (ask for more with `votes`)"
        )
    if project.skip_queue != SKIP_QUEUE:
        return f"its skip_queue must be {SKIP_QUEUE}, so that a skipped pair goes to someone else"
    try:
        root = ElementTree.fromstring(project.label_config or "<View/>")
    except ElementTree.ParseError as error:
        return f"its labelling config is not XML ({error})"
    offered = {
        choice.get("alias") or choice.get("value")
        for control in root.iter("Choices")
        if control.get("name") == CONTROL
        for choice in control.iter("Choice")
    }
    if not {"A", "B"} <= offered <= CHOICES.keys():
        return f'its labelling config needs <Choices name="{CONTROL}"> of A, B and optionally Tie'
    shown = {name for tag in root.iter() for name in re.findall(r"\$(\w+)", tag.get("value", ""))}
    if shown - {"key"} != FIELDS:
        return "its labelling config must show $brief, $a, $b, $a_image and $b_image, and no more"
    return None
