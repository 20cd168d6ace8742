"""`crowdsort init`."""

import shlex
from importlib.resources import files
from pathlib import Path
from typing import Annotated

from typer import Argument

from crowdsort.cli.console import say
from crowdsort.errors import InputError
from crowdsort.formats.writing.atomic import text_file
from crowdsort.formats.writing.safe import json_line


def init(
    file: Annotated[
        Path, Argument(metavar="[JOB.toml]", help="The file to write, or a folder for job.toml.")
    ] = Path("job.toml"),
) -> None:
    """Write a starter job and a small input for it, which run with no key."""
    file = file if file.suffix and not file.is_dir() else file / "job.toml"
    data = file.with_name(f"{file.stem}-candidates.csv")
    for path in (file, data):
        if path.exists():
            raise InputError(f"{path} exists already, and was left as it is; name another job file")
    starter = files("crowdsort.jobs") / "starter"
    job = (starter / "job.toml").read_text("utf-8").replace("NAME", json_line(file.stem)[1:-1])
    for path, text in ((data, (starter / "candidates.csv").read_text("utf-8")), (file, job)):
        with text_file(path) as out:
            out.write(text)
    name = shlex.quote(str(file))
    say(f"Wrote {file} and {data}. Next:\n  crowdsort plan {name}\n  crowdsort run {name}")
