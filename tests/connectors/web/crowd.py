"""A study on the rig's server, and scripted participants."""

import secrets
from urllib.parse import parse_qs, urlsplit

from tests.connectors.web.rig import Person, larger, question

CODES = {"completed": "DONE", "stopped": "STOP", "failed_practice": "FAIL", "returned": "BACK"}
PRACTICE = [{"a": str(90 + n), "b": str(n), "why": f"{90 + n} is more."} for n in range(4)]
TERMS = {
    "name": "pilot",
    "title": "Compare numbers",
    "consent": "We keep your **id** and your answers.",
    "instructions": "Choose the *larger* number.",
    "pairs": 3,
    "reward": "1.50",
    "places": 5,
    "codes": CODES,
}


def smaller(task):
    return "b" if larger(task) == "a" else "a"


def numbers(count, first=0):
    return [question(f"q{n}", str(100 + n), str(n + 1)) for n in range(first, first + count)]


class Participant(Person):
    async def practise(self, choose=larger):
        """Go through the practice. Returns the last view, and the feedback on each answer."""
        view, feedback = await self.call("next"), []
        while view["tasks"] and "practice" in (task := view["tasks"][0]):
            assert task["practice"]["feedback"] is None
            view = await self.answer(choose(task), task)
            feedback.append(view["tasks"][0]["practice"]["feedback"])
            view = await self.call("study/go-on", task=task["task"])
        return view, feedback

    async def take_part(self, choose=larger):
        """Answer and wait as the page does. Returns the end."""
        view, _ = await self.practise()
        for _ in range(2000):
            if view["state"] == "finished":
                return view["study"]["end"]
            if view["tasks"]:
                view = await self.answer(choose(view["tasks"][0]), view["tasks"][0])
            else:
                await self.call("wait", wait=0.2)
                view = {"status": None}
            if view["status"] != 200:
                view = await self.call("next")
        raise AssertionError("the study did not end")

    async def end(self):
        return (await self.call("next"))["study"].get("end")


class Study:
    def __init__(self, rig, made):
        self.rig, self.name, self.link = rig, made["name"], made["link"]
        self.key = parse_qs(urlsplit(self.link).query)["study"][0]

    @classmethod
    async def open(cls, rig, questions=20, **terms):
        """Its redirect leads to the rig's own server."""
        await rig.submit(*numbers(questions))
        redirect = f"{rig.url}/health?cc={{code}}&who={{participant}}"
        return cls(rig, await rig.post("studies", **TERMS | {"redirect": redirect} | terms))

    def link_for(self, id):
        return self.link.replace("{{%PROLIFIC_PID%}}", id).replace("{{%SESSION_ID%}}", f"s-{id}")

    async def arrive(self, id, consent=True, secret=None):
        parameters = {"PROLIFIC_PID": id, "SESSION_ID": f"s-{id}"}
        body = {"parameters": parameters, "secret": secret or secrets.token_hex(16)}
        reply = await self.rig.request(
            "POST", "/page/study/arrive", token=self.key, json=body | {"consent": consent}
        )
        return reply.data | {"status": reply.status}

    async def turned_away(self, id):
        end = (await self.arrive(id))["end"]
        assert end["code"] == (await self.read())["codes"]["returned"]
        return end["outcome"]

    async def join(self, id, secret=None):
        token = (await self.arrive(id, secret=secret))["token"]
        return Participant(self.rig.http, f"{self.rig.url}/#{token}")

    async def read(self):
        return (await self.rig.request("GET", f"/api/studies/{self.name}")).data

    async def people(self):
        return {person["participant"]: person for person in (await self.read())["participants"]}

    async def change(self, **change):
        return await self.rig.request("PATCH", f"/api/studies/{self.name}", json=change)

    async def export(self, what):
        return (await self.rig.request("GET", f"/api/studies/{self.name}/{what}")).bytes.decode()
