"""The public functions: they join algorithms and scoring to the engine."""
