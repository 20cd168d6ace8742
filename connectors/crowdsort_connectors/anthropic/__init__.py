"""`anthropic:MODEL`: Claude, and any server that speaks the Messages API."""

from crowdsort_connectors._llm.batched import BatchedLLM
from crowdsort_connectors._llm.live import LiveLLM
from crowdsort_connectors._llm.spec import factory
from crowdsort_connectors.anthropic._batches import MessageBatches
from crowdsort_connectors.anthropic._messages import Messages

__all__ = ["AnthropicBatchJudge", "AnthropicJudge", "from_spec"]


class AnthropicJudge(LiveLLM):
    """A model behind the Messages API. Reads `ANTHROPIC_API_KEY` and `ANTHROPIC_BASE_URL`."""

    _api_type = Messages
    _batch_api_type = MessageBatches


class AnthropicBatchJudge(BatchedLLM):
    """`AnthropicJudge` through Message Batches: half the price, and up to a day for each round."""

    _api_type = Messages
    _batch_api_type = MessageBatches


from_spec = factory(AnthropicJudge, AnthropicBatchJudge)
