"""Anthropic's Message Batches. A batch has no metadata, and shows its lines only once it ends."""

from __future__ import annotations

import io
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

from aiohttp import BytesIOPayload

from crowdsort_connectors._llm.api import Api, count
from crowdsort_connectors._llm.batch_api import (
    LONGEST_SUBMIT,
    BatchApi,
    Missing,
    Results,
    check_whole,
    lapsed,
    segment,
)
from crowdsort_connectors._llm.faults import Fault


class MessageBatches(BatchApi):
    max_lines = 100_000
    max_bytes = 255_000_000

    def __init__(self, api: Api) -> None:
        super().__init__(api)
        self._path = f"{api.chat_path}/batches"
        self._confirmed: set[str] = set()

    def line(self, custom_id: str, body: bytes) -> bytes:
        return b'{"custom_id":"%b","params":%b}' % (custom_id.encode(), body)

    async def create(self, lines: Sequence[bytes]) -> str:
        body = io.BytesIO(b'{"requests":[%b]}' % b",".join(lines))
        payload = BytesIOPayload(body, content_type="application/json")
        batch_id = str((await self._object("POST", self._path, "id", data=payload))["id"])
        self._confirmed.add(batch_id)
        return batch_id

    async def results(self, batch_id: str) -> Results | None:
        path = f"{self._path}/{segment(batch_id)}"
        batch = await self._object("GET", path, "processing_status")
        if batch["processing_status"] != "ended":
            return None
        records = await self._download(f"{path}/results")
        lines = {record["custom_id"]: _outcome(record.get("result")) for record in records}
        kinds = ("succeeded", "errored", "expired", "canceled")
        check_whole(len(lines), sum(count(batch, "request_counts", kind) or 0 for kind in kinds))
        return Results(lines)

    async def started_since(self, since: float) -> dict[str, list[str] | None]:
        found: dict[str, list[str] | None] = {}
        params = {"limit": "100"}
        while True:
            page = await self._object("GET", self._path, "data", params=params)
            for batch in page["data"]:
                created = datetime.fromisoformat(batch["created_at"]).timestamp()
                if (later := self._after(created, since)) is None:
                    return found
                if later <= LONGEST_SUBMIT and batch["id"] not in self._confirmed:
                    found[batch["id"]] = None
                    with suppress(Missing):
                        if results := await self.results(batch["id"]):
                            found[batch["id"]] = list(results.lines)
            if not page.get("has_more") or not page["data"]:
                return found
            params["after_id"] = page["data"][-1]["id"]


def _outcome(result: object) -> object:
    fields = result if isinstance(result, dict) else {}
    match fields.get("type"):
        case "succeeded":
            return fields.get("message")
        case "errored":
            return Fault.of(fields)
        case "expired":
            return lapsed("expired")
        case _:
            return lapsed("was cancelled")
