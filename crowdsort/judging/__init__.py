"""What a judge is, what it is asked and what it may answer."""
