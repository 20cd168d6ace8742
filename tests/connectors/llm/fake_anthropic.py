"""A simulated Anthropic, checked both ways against the `anthropic` SDK's types."""

import json
import re
from datetime import UTC, datetime

from aiohttp import web
from anthropic.types import ErrorResponse, Message
from anthropic.types.message_create_params import MessageCreateParamsNonStreaming
from anthropic.types.messages import BatchCreateParams, MessageBatch, MessageBatchIndividualResponse

from crowdsort_connectors.anthropic import AnthropicBatchJudge, AnthropicJudge
from tests.connectors.llm.fake import Raw, Vendor
from tests.connectors.llm.sdk import checked

KINDS = {
    401: "authentication_error",
    402: "billing_error",
    403: "permission_error",
    404: "not_found_error",
    429: "rate_limit_error",
    529: "overloaded_error",
}


class FakeAnthropic(Vendor):
    name, root, model = "anthropic", "", "claude-haiku-4-5"
    live_type, batch_type = AnthropicJudge, AnthropicBatchJudge
    prices = ("1", "5")

    def routes(self):
        return [
            web.post("/v1/messages", self.chat),
            web.post("/v1/messages/batches", self.create_batch),
            web.get("/v1/messages/batches", self.list_batches),
            web.get("/v1/messages/batches/{id}", self.get_batch),
            web.get("/v1/messages/batches/{id}/results", self.download),
        ]

    def check(self, body):
        checked(MessageCreateParamsNonStreaming, body)
        assert self.heard[-1].headers["anthropic-version"] == "2026-10-21"
        blocks = body["messages"][0]["content"]
        assert all(block["text"].strip() for block in blocks if block["type"] == "text")

    @staticmethod
    def limit_of(body):
        return body["max_tokens"]

    @staticmethod
    def tokens(usage):
        return usage["input_tokens"], usage["output_tokens"]

    def says(self, text, *, stop="end_turn", sent=100, written=6, cached=0, thought=0, **extra):
        content = [{"type": "thinking", "thinking": "B, or…", "signature": "s"}] * bool(thought)
        content += [{"type": "text", "text": text}] * bool(text)
        usage = {
            "input_tokens": sent - cached,
            "output_tokens": written + thought,
            "cache_read_input_tokens": cached,
            "cache_creation_input_tokens": extra.pop("stored", 0),
        }
        reply = {"id": "msg_1", "type": "message", "role": "assistant", "model": self.model}
        reply |= {"content": content, "stop_reason": stop, "usage": usage}
        return checked(Message, reply | extra)

    def refuses(self, text):
        return self.says("", stop="refusal", stop_details={"type": "refusal", "explanation": text})

    def cut_off(self, text, **usage):
        return self.says(text, stop="max_tokens", **usage)

    def error(self, status, message, *, headers=None):
        kind = KINDS.get(status, "api_error" if status >= 500 else "invalid_request_error")
        body = {"type": "error", "error": {"type": kind, "message": message}}
        return Raw(status, checked(ErrorResponse, body), headers or {})

    async def create_batch(self, request):
        assert request.content_type == "application/json"
        lines = checked(BatchCreateParams, await request.json())["requests"]
        bodies = {line["custom_id"]: line["params"] for line in lines}
        assert len(bodies) == len(lines)
        assert all(re.fullmatch(r"[a-zA-Z0-9_-]{1,64}", name) for name in bodies)
        return self.begin_batch(request, bodies, {})

    async def list_batches(self, request):
        return self.page(request.query.get("after_id"))

    def describe(self, batch):
        when = datetime.fromtimestamp(batch.created, UTC).isoformat().replace("+00:00", "Z")
        counts = dict.fromkeys(["canceled", "errored", "expired", "processing", "succeeded"], 0)
        counts["processing" if batch.results is None else "succeeded"] = len(batch.lines)
        about = {"id": batch.id, "type": "message_batch", "created_at": when, "expires_at": when}
        about |= {"request_counts": counts, "processing_status": "in_progress"}
        if batch.results is not None:
            url = f"{self.origin}/v1/messages/batches/{batch.id}/results"
            about |= {"processing_status": "ended", "results_url": url}
        return checked(MessageBatch, about)

    async def download(self, request):
        lines = [
            checked(MessageBatchIndividualResponse, {"custom_id": name, "result": _result(result)})
            for name, result in self.batch_named(request).results.items()
        ]
        return web.Response(text="".join(json.dumps(line) + "\n" for line in lines))


def _result(result):
    if isinstance(result, Raw):
        return {"type": "errored", "error": result.body}
    return {"type": result} if isinstance(result, str) else {"type": "succeeded", "message": result}
