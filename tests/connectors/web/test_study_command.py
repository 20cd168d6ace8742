"""`crowdsort study`, and the file that it reads."""

import asyncio
import codecs
import re
import subprocess
import sys
from datetime import datetime

import pytest

from crowdsort import InputError
from crowdsort_connectors.web.study_file import read_study
from tests.connectors.web.crowd import Study, numbers
from tests.connectors.web.rig import png

SETTINGS = """\
name = "pilot"
places = 2
pairs = 2
reward = 1.10
consent_file = "consent.md"
instructions = "Choose the larger."
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "consent.md").write_text("Café\nagreed?\n", "utf-8")
    (tmp_path / "study.toml").write_text(SETTINGS)
    return tmp_path / "study.toml"


async def test_a_study_is_opened_changed_closed_and_exported(rig, file):
    async def run(*arguments, code=0):
        command = [sys.executable, "-m", "crowdsort", "study", *arguments, "--server", rig.url]
        done = await asyncio.to_thread(
            subprocess.run, command, capture_output=True, text=True, timeout=120
        )
        assert done.returncode == code, done.stderr
        return done.stderr if code else done.stdout

    (file.parent / "nine.png").write_bytes(png())
    (file.parent / "practice.csv").write_text("better,worse,better_image,why\n9,1,nine.png,More.\n")
    file.write_text(f'{SETTINGS}practice = "practice.csv"\n[codes]\ncompleted = "DONE"\n')
    await rig.submit(*numbers(5))
    printed = await run("create", str(file))
    study = Study(rig, {"name": "pilot", "link": re.search(r"Join link +(\S+)", printed)[1]})
    person = await study.join("p1")
    (task,) = await person.tasks()
    image = task["a"]["image"] or task["b"]["image"]
    assert (await rig.request("GET", f"/page/media/{image}", token=person.token)).bytes == png()
    assert (await person.practise())[1][0]["why"] == "More."
    end = await person.take_part()
    assert end["redirect"] == "https://app.prolific.com/submissions/complete?cc=DONE"

    assert "1 of 9 places" in await run(
        "change", "pilot", "--places", "9", "--expires", "2099-01-31"
    )
    assert "pilot: closed" in await run("close", "pilot")
    assert "1.10 in rewards" in await run("list")
    assert await run("export", "pilot", "--format", "approve") == "p1\n"
    assert await run("link", "pilot", "P1") == f"{person.link}\n"
    assert "no study named 'pilto'" in await run("close", "pilto", code=2)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_saved_on_windows_read_the_same(file, encoding):
    for path in file, file.parent / "consent.md":
        path.write_text(path.read_text("utf-8"), encoding, newline="\r\n")
    study, _ = read_study(file)
    assert (study.consent, str(study.reward)) == ("Café\nagreed?", "1.1")


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("2099-01-31", datetime(2099, 1, 31, 23, 59, 59)),
        ('"2099-01-31 18:00"', datetime(2099, 1, 31, 18)),
        ("2099-01-31T18:00:00+02:00", datetime.fromisoformat("2099-01-31T16:00Z")),
    ],
)
def test_an_expiry_is_local_unless_it_says_and_a_day_lasts_to_its_end(file, written, meant):
    file.write_text(f"{SETTINGS}expires = {written}")
    assert read_study(file)[0].expires == meant.astimezone()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plases = 3", "plases: no such setting"),
        ("places = 3", "not valid TOML"),
        ('consent = "Yes?"', "not both"),
        ('expires = "01/02/2099"', "expires: write a time"),
        ("practice = 3", "name of a file"),
        ('practice = "none.csv"', "none.csv"),
        ("wait_seconds = 0", "wait_seconds"),
    ],
)
def test_a_fault_in_the_file_is_named(file, line, message):
    file.write_text(SETTINGS + line)
    with pytest.raises(InputError, match=message):
        read_study(file)


@pytest.mark.parametrize("data", ["Café".encode("cp1252"), codecs.encode("Yes", "utf-16-le")])
def test_consent_in_an_unknown_encoding_is_refused_and_not_guessed_at(file, data):
    (file.parent / "consent.md").write_bytes(data)
    with pytest.raises(InputError, match=r"consent\.md is not UTF-8"):
        read_study(file)
