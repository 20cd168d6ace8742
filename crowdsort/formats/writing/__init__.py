"""Results as files. Each is written whole or not at all, and users' text stays text."""
