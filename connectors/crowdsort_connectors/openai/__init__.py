"""`openai:MODEL`: OpenAI, Azure, OpenRouter, vLLM, Ollama, llama.cpp and servers like them."""

from crowdsort_connectors._llm.batched import BatchedLLM
from crowdsort_connectors._llm.live import LiveLLM
from crowdsort_connectors._llm.spec import factory
from crowdsort_connectors.openai._batches import OpenAIBatches
from crowdsort_connectors.openai._chat import ChatCompletions

__all__ = ["OpenAIBatchJudge", "OpenAIJudge", "from_spec"]


class OpenAIJudge(LiveLLM):
    """A model behind the Chat Completions API. Reads `OPENAI_API_KEY` and `OPENAI_BASE_URL`."""

    _api_type = ChatCompletions
    _batch_api_type = OpenAIBatches


class OpenAIBatchJudge(BatchedLLM):
    """`OpenAIJudge` through the Batch API: half the price, and up to a day for each round."""

    _api_type = ChatCompletions
    _batch_api_type = OpenAIBatches


from_spec = factory(OpenAIJudge, OpenAIBatchJudge)
