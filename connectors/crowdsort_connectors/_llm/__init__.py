"""What the LLM connectors share: prompts, parsing, prices, limits and batches."""
