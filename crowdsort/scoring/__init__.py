"""What answers prove and suggest. No I/O."""
