"""The labelling server: HTTP routes over one SQLite queue."""
