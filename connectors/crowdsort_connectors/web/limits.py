"""The limits that the server states and enforces, and that the judge checks before it posts."""

TEXT_CHARS = 100_000
INSTRUCTION_CHARS = 10_000
NAME_CHARS = 80
BULK_QUESTIONS = 1_000
GOLD_PAIRS = 1_000
BODY_BYTES = 8 << 20
SMALL_BODY_BYTES = 4 << 10
IMAGE_BYTES = 10 << 20
WAIT_SECONDS = 60
#: A job that has not reported for so long is no longer taken to be running.
SILENT_SECONDS = 600


def image_type(start: bytes) -> str | None:
    """The media type that a file's first bytes show, if it is an image that cannot hold script."""
    if start.startswith(b"\x89PNG\r\n\x1a\n"):
        return "image/png"
    if start.startswith(b"\xff\xd8\xff"):
        return "image/jpeg"
    if start.startswith((b"GIF87a", b"GIF89a")):
        return "image/gif"
    if start.startswith(b"RIFF") and start[8:12] == b"WEBP":
        return "image/webp"
    return None
