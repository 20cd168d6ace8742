"""Readers and writers: a file in, rows out, and back. They know nothing of jobs."""
