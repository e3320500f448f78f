"""Who may reach the app, and what they may fetch."""

import http.client
import socket
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from starlette.requests import Request

from mse.app.guard import Guard
from mse.app.server import download
from tests.mse.app.driver import serving

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


def test_a_running_app_refuses_all_but_its_own_key_host_and_origin(tmp_path, cli):
    (tmp_path / "mine.toml").write_text("years = 1")
    with serving(tmp_path) as address:
        url = urlsplit(address)
        assert url.hostname == "127.0.0.1"
        assert len(url.query) > 30

        def ask(path, method="GET", **headers):
            connection = http.client.HTTPConnection(url.hostname, url.port, timeout=60)
            connection.request(method, path, headers=headers)
            with connection.getresponse() as response:
                connection.close()
                return response

        cookie = ask(f"/?{url.query}").getheader("Set-Cookie")
        assert "HttpOnly" in cookie
        ours = {"Cookie": cookie.partition(";")[0], "Origin": f"http://{url.netloc}"}
        for path, extra, allowed in (
            ("/", {}, 200),
            ("/static/app.js", {}, 200),
            ("/files/mine.toml", {}, 200),
            ("/websocket/", UPGRADE, 101),
        ):
            assert ask(path, **ours, **extra).status == allowed
            for wrong in (
                {"Cookie": ""},
                {"Cookie": ours["Cookie"][:-1]},
                {"Host": f"other.example:{url.port}"},
                {"Origin": "http://other.example"},
                {"Origin": "http://127.0.0.1:1"},
                {"Origin": "null"},
            ):
                assert ask(path, **ours | wrong, **extra).status == 403, (path, wrong)
        assert ask("/?key=%C3%A9").status == 403
        upload = "/session/1/upload/1"
        assert ask(upload, "POST", **ours, **{"Content-Length": "500000001"}).status == 413
        assert ask(upload, "POST", **ours, **{"Transfer-Encoding": "chunked"}).status == 411

        second = cli("app", "--no-browser")
        assert (second.code, second.out) == (2, "")
        assert "already working in this folder" in second.err
    assert {each.name for each in tmp_path.iterdir()} == {".mse-app", "mine.toml"}


def test_each_start_has_its_own_key():
    assert Guard(None, 1).key != Guard(None, 1).key


def test_a_port_that_is_taken_is_named(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        code, _, err = cli("app", "--no-browser", "--port", port)
    assert code == 2
    assert f"--port {port}: " in err


def test_without_the_extra_it_says_how_to_install_it(cli, monkeypatch):
    monkeypatch.setattr("mse.cli.browser.find_spec", lambda name: None)
    code, _, err = cli("app")
    assert code == 2
    assert "make app" in err
    assert 'pip install ".[app]"' in err


@pytest.mark.parametrize(
    ("name", "status"),
    [
        ("runs/a/report.html", 200),
        ("runs/a/performance.csv", 200),
        ("data/report.html", 404),
        ("runs/../data/report.html", 404),
        ("runs/a/inputs/mine.py", 404),
        ("runs/linked/report.html", 404),
        ("../outside/report.html", 404),
        (".mse-app/choices.json", 404),
        ("runs/a/\0.csv", 404),
        ("", 404),
    ],
)
def test_only_results_within_the_folder_are_served(name, status, tmp_path, monkeypatch):
    ours = ("runs/a/report.html", "runs/a/performance.csv", "runs/a/inputs/mine.py")
    for each in (*ours, "data/report.html", ".mse-app/choices.json", "../outside/report.html"):
        (tmp_path / "work" / each).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "work" / each).write_text("x")
    monkeypatch.chdir(tmp_path / "work")
    Path("runs/linked").symlink_to(tmp_path / "outside")
    response = download(Request({"type": "http", "path_params": {"name": name}}))
    assert response.status_code == status
    assert status != 200 or response.headers["Content-Security-Policy"].startswith("sandbox")
