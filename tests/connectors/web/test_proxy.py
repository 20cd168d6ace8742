"""The nginx configuration of the docs, on loopback with a self-signed certificate."""

import asyncio
import json
import re
import shutil
import socket
import ssl
import subprocess
import tarfile
from contextlib import asynccontextmanager
from io import BytesIO
from pathlib import Path

import aiohttp
import pytest

from crowdsort_connectors.web import limits
from tests.connectors.web import browser as fixtures
from tests.connectors.web.browser import press, state
from tests.connectors.web.rig import png, until
from tests.connectors.web.test_command import running

pytestmark = [
    pytest.mark.real_server,
    pytest.mark.skipif(
        not (shutil.which("nginx") and shutil.which("openssl")),
        reason="nginx or openssl is not on PATH",
    ),
]
browser, visit = fixtures.browser, fixtures.visit

DOC = Path(__file__).parents[3] / "docs" / "labelling-server.md"


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@asynccontextmanager
async def behind_nginx(rig, folder, path):
    """Restarts the server behind the proxy, and has the rig speak to the proxy."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    public_url = f"https://127.0.0.1:{port}{path}"
    await rig.start(public_url=public_url)
    certify = "openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -keyout privkey.pem"
    certify += " -out fullchain.pem -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(certify.split(), cwd=folder, check=True, capture_output=True)
    block = re.search(r"```nginx\n(.*?)```", DOC.read_text("utf-8"), re.DOTALL)[1]
    for theirs, ours in {
        "listen 443": f"listen 127.0.0.1:{port}",
        "/etc/ssl/labels.example": str(folder),
        "http://127.0.0.1:8765": rig.url,
        "location / ": f"location {path}/ ",
    }.items():
        assert theirs in block
        block = block.replace(theirs, ours)
    kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
    scratch = "".join(f"{kind}_temp_path {folder / kind};" for kind in kinds)
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/nginx.pid; error_log stderr; events {{}}"
        f"http {{ access_log {folder}/access.log; {scratch} {block} }}"
    )
    nginx = await asyncio.create_subprocess_exec("nginx", "-c", folder / "nginx.conf")
    trusting = ssl.create_default_context(cafile=folder / "fullchain.pem")
    try:
        await until(lambda: listening(port))
        async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(ssl=trusting)) as http:
            rig.url, rig.http = public_url, http
            yield
    finally:
        nginx.kill()
        await nginx.wait()


@pytest.mark.parametrize("path", ["", "/team"])
async def test_a_team_works_through_the_proxy(rig, visit, tmp_path, monkeypatch, path):
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "fullchain.pem"))
    (tmp_path / "items.csv").write_text("id,text\nlow,1\nhigh,30\n")
    async with behind_nginx(rig, tmp_path, path):
        assert (await rig.request("GET", "/health", token=None)).status == 200
        person = await rig.person()
        page = await visit(person.link, ignore_https_errors=True)
        async with running(tmp_path, "sort", "items.csv", "--judge", f"web:{rig.url}") as (job, _):
            await page.wait_for_selector("body[data-state=working]", timeout=90_000)
            await press(page, "a" if "30" in await page.inner_text("#card-a") else "b")
            rows = (await job.stdout.read()).splitlines()
        assert [json.loads(row)["id"] for row in rows] == ["high", "low"]

        owner = await visit(rig.server.owner_link, ignore_https_errors=True)
        await owner.locator("#ranking").get_by_text("30", exact=True).wait_for()
        image = await rig.upload(png().ljust(limits.IMAGE_BYTES, b"\0"))
        with tarfile.open(fileobj=BytesIO((await rig.request("GET", "/api/backup")).bytes)) as tar:
            assert tar.getnames() == ["labelling.sqlite", f"media/{image}"]
        await rig.revoke(person)
        await state(page, "invalid")
    assert person.token not in (tmp_path / "access.log").read_text()
