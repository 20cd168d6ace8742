"""A stand-in for Label Studio 1.23 with the real one's pitfalls, and faults on demand.

`test_judge.py` runs against both, which keeps this one honest.
"""

import json
import secrets
from dataclasses import dataclass
from datetime import UTC, datetime

from aiohttp import web

PEOPLE = ("owner", "one", "two", "three")
PERSONAL_TOKEN = "header.refresh-claims.signature"


@dataclass
class Fault:
    """For the next `times` requests with this method whose path holds `path`."""

    method: str
    path: str
    act: object
    times: int = 1


def reply(status, body=None, **headers):
    async def act(request, handler):
        if isinstance(body, str):
            return web.Response(status=status, text=body, headers=headers)
        return web.json_response(body or {"detail": "no"}, status=status, headers=headers)

    return act


async def lose_request(request, handler):
    request.transport.abort()
    return web.Response()


async def lose_reply(request, handler):
    await handler(request)
    return await lose_request(request, handler)


def missing():
    return web.HTTPNotFound(text='{"detail": "Not found."}', content_type="application/json")


def matches(task, item):
    field, value = item["filter"].removeprefix("filter:tasks:"), item["value"]
    match field, item["operator"]:
        case "data.key", "in_list":
            return task["data"].get("key") in value
        case "id", "greater":
            return task["id"] > value
        case "updated_at", "greater":
            return task["updated_at"] > datetime.fromisoformat(value)
        case "annotators", "empty":
            return not task["annotations"]
    raise AssertionError(f"the mock has no filter {item}")


class Mock:
    def __init__(self):
        self.tokens = {name: secrets.token_hex(20) for name in PEOPLE}
        self.users = [{"id": n, "email": f"{name}@example.com"} for n, name in enumerate(PEOPLE, 1)]
        self.access = set()
        self.projects, self.tasks = {}, {}
        self.faults, self.log = [], []
        self.page_limit = 500
        self._serial = 0
        self.app = web.Application(middlewares=[self._front], client_max_size=64 << 20)
        self.app.add_routes(
            [
                web.post("/api/token/refresh/", self._refresh),
                web.get("/api/current-user/whoami", self._whoami),
                web.get("/api/users/", self._users),
                web.get("/api/projects/", self._list_projects),
                web.post("/api/projects/", self._create_project),
                web.route("*", "/api/projects/{id}/", self._project),
                web.post("/api/projects/{id}/import", self._import),
                web.get("/api/projects/{id}/next/", self._next),
                web.get("/api/tasks/", self._list_tasks),
                web.route("*", "/api/tasks/{id}/", self._task),
                web.post("/api/tasks/{id}/annotations/", self._annotate),
                web.route("*", "/api/annotations/{id}/", self._annotation),
                web.post("/api/dm/actions", self._delete_tasks),
            ]
        )

    def fail(self, method, path, act, times=1):
        self.faults.append(Fault(method, path, act, times))

    def count(self, method, path):
        return sum(m == method and path in p for m, p in self.log)

    def add_tasks(self, project, tasks):
        first = max(self.tasks, default=0) + 1  # as on SQLite: ids of deleted tasks come back
        for number, task in enumerate(tasks, first):
            self.tasks[number] = {
                "id": number,
                "project": project,
                "data": task["data"],
                "meta": task.get("meta", {}),
                "overlap": self.projects[project]["maximum_annotations"],
                "is_labeled": False,
                "annotations": [],
                "updated_at": datetime.now(UTC),
            }
        return list(range(first, first + len(tasks)))

    @web.middleware
    async def _front(self, request, handler):
        self.log.append((request.method, request.path_qs))
        if len(request.raw_path) > 4094:
            return web.Response(status=414)
        for fault in self.faults:
            if fault.times and request.method == fault.method and fault.path in request.path:
                fault.times -= 1
                return await fault.act(request, handler)
        if "refresh" not in request.path and self._user(request) is None:
            return web.json_response({"detail": "Invalid token."}, status=401)
        return await handler(request)

    def _user(self, request):
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        if scheme == "Bearer":
            return 1 if token in self.access else None
        return next((n for n, known in enumerate(self.tokens.values(), 1) if known == token), None)

    def _find(self, table, request):
        if (found := table.get(int(request.match_info["id"]))) is None:
            raise missing()
        return found

    async def _refresh(self, request):
        if (await request.json())["refresh"] != PERSONAL_TOKEN:
            return web.json_response({"detail": "Token is invalid"}, status=401)
        self.access.add(access := f"header.{secrets.token_hex(8)}.signature")
        return web.json_response({"access": access})

    async def _whoami(self, request):
        return web.json_response(self.users[self._user(request) - 1])

    async def _users(self, request):
        return web.json_response(self.users)

    async def _list_projects(self, request):
        title, page = request.query["title"].lower(), int(request.query.get("page", 1))
        found = [p for p in reversed(self.projects.values()) if title in p["title"].lower()]
        size = min(self.page_limit, int(request.query.get("page_size", 30)))
        more = "more" if len(found) > page * size else None
        return web.json_response({"results": found[(page - 1) * size :][:size], "next": more})

    async def _create_project(self, request):
        project = {"maximum_annotations": 1, "skip_queue": "REQUEUE_FOR_OTHERS"}
        project |= await request.json()
        if not 3 <= len(project["title"]) <= 50:
            return web.json_response({"detail": "title"}, status=400)
        self._serial += 1
        self.projects[self._serial] = project | {"id": self._serial}
        return web.json_response(self.projects[self._serial], status=201)

    async def _project(self, request):
        project = self._find(self.projects, request)
        if request.method == "DELETE":
            del self.projects[project["id"]]
            self.tasks = {n: t for n, t in self.tasks.items() if t["project"] != project["id"]}
        return web.json_response(project)

    async def _import(self, request):
        project, tasks = self._find(self.projects, request), await request.json()
        text = json.dumps(tasks, ensure_ascii=False)
        if "\\u0000" in text or any("\ud800" <= c <= "\udfff" for c in text):
            return web.json_response({"detail": "one bad task"}, status=400)
        return web.json_response({"task_ids": self.add_tasks(project["id"], tasks)}, status=201)

    async def _next(self, request):
        project, user = self._find(self.projects, request)["id"], self._user(request)
        for task in self.tasks.values():
            notes = task["annotations"]
            full = sum(not a["was_cancelled"] for a in notes) >= task["overlap"]
            seen = any(a["completed_by"] == user for a in notes)
            if task["project"] == project and not (task["is_labeled"] or full or seen):
                return web.json_response({"id": task["id"], "data": task["data"]})
        raise missing()

    def _select(self, request, query):
        project = int(request.query["project"])
        if project not in self.projects:
            raise missing()
        items = query.get("filters", {}).get("items", [])
        tasks = (task for task in self.tasks.values() if task["project"] == project)
        return [task for task in tasks if all(matches(task, item) for item in items)]

    async def _list_tasks(self, request):
        tasks = self._select(request, json.loads(request.query.get("query", "{}")))
        size = min(self.page_limit, int(request.query["page_size"]))
        page = int(request.query.get("page", 1))
        if page > 1 and len(tasks) <= (page - 1) * size:
            raise missing()
        fields = set(request.query.get("include", "id,data,meta,annotations").split(","))
        fields -= set() if request.query.get("fields") == "all" else {"annotations"}
        listed = [{k: t[k] for k in fields & t.keys()} for t in tasks[(page - 1) * size :][:size]]
        return web.json_response({"total": len(tasks), "tasks": listed})

    async def _task(self, request):
        task = self._find(self.tasks, request)
        if request.method == "DELETE":
            del self.tasks[task["id"]]
        else:
            task |= await request.json() | {"updated_at": datetime.now(UTC)}
        return web.json_response({"id": task["id"]})

    def annotate(self, task, user, result, was_cancelled=False):
        self._serial += 1
        note = {"completed_by": user, "result": result, "was_cancelled": was_cancelled}
        now = datetime.now(UTC).isoformat()
        task["annotations"].append(note | {"id": self._serial, "created_at": now})
        self._touch(task)
        return self._serial

    def _touch(self, task):
        people = {a["completed_by"] for a in task["annotations"] if not a["was_cancelled"]}
        task |= {"is_labeled": len(people) >= task["overlap"], "updated_at": datetime.now(UTC)}

    async def _annotate(self, request):
        note, task = await request.json(), self._find(self.tasks, request)
        return web.json_response({"id": self.annotate(task, self._user(request), **note)})

    async def _annotation(self, request):
        notes = {a["id"]: (t, a) for t in self.tasks.values() for a in t["annotations"]}
        task, note = self._find(notes, request)
        if request.method == "DELETE":
            task["annotations"].remove(note)
        else:
            note |= await request.json()
        self._touch(task)
        return web.json_response(note)

    async def _delete_tasks(self, request):
        query = await request.json()
        included = query["selectedItems"]["included"]
        for task in self._select(request, query):
            if not included or task["id"] in included:  # an empty selection means every task
                del self.tasks[task["id"]]
        return web.json_response({})
