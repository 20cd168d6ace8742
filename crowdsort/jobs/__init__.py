"""Job files, their inputs and outputs, and the many-query runner."""
