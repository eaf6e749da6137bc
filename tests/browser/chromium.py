"""Drives headless Chromium through chromedriver, with the standard library alone."""

import base64
import http.client
import json
import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

# Only a test that is failing waits this long.
PATIENCE = 60

# The WebDriver protocol's codes for keys.
TAB, ENTER, SHIFT, ESCAPE = "\ue004", "\ue007", "\ue008", "\ue00c"
LEFT, UP, DOWN = "\ue012", "\ue013", "\ue015"

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]

# Calls back once the view of the current URL has been drawn and painted.
SETTLED = """
const done = arguments[0];
const isDrawn = () => document.querySelector('main[aria-busy="false"]');
const check = () => (isDrawn() ? setTimeout(done) : requestAnimationFrame(check));
setTimeout(() => requestAnimationFrame(check));
"""


def wait_for(what: str, probe: Callable[[], T | None]) -> T:
    deadline = time.monotonic() + PATIENCE
    while not (found := probe()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.02)
    return found


class Program:
    """A server that says in its output which port it chose."""

    def __init__(self, command: list[str], port_pattern: str) -> None:
        with tempfile.NamedTemporaryFile("a") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)

            def said() -> re.Match[str] | None:
                text = Path(log.name).read_text()
                if self.process.poll() is not None:
                    raise RuntimeError(f"{command[0]} ended: {text}")
                return re.search(port_pattern, text)

            self.port = int(wait_for(command[0], said)[1])

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()

    def request(
        self, method: str, path: str, body: bytes, headers: dict[str, str]
    ) -> tuple[http.client.HTTPResponse, bytes]:
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=2 * PATIENCE)
        try:
            connection.request(method, path, body, headers)
            reply = connection.getresponse()
            return reply, reply.read()
        finally:
            connection.close()


def installed(program: str) -> str:
    path = shutil.which(program)
    if path is None:
        raise RuntimeError(f"{program} is not on PATH: install chromium and chromium-driver")
    return path


class Browser:
    def __init__(self) -> None:
        # Chromium's sandbox refuses to run as root.
        flags = FLAGS + ["--no-sandbox"] * (os.geteuid() == 0)
        wanted = {
            "goog:chromeOptions": {"binary": installed("chromium"), "args": flags},
            "goog:loggingPrefs": {"browser": "ALL"},
            "timeouts": {"script": 1000 * PATIENCE},
        }
        self.driver = Program([installed("chromedriver"), "--port=0"], r"successfully on port (\d+)")
        self.session = "/session"
        try:
            self.session += "/" + self.call("", capabilities={"alwaysMatch": wanted})["sessionId"]
        except RuntimeError:
            self.driver.stop()
            raise
        self.resize(1280, 900)

    def close(self) -> None:
        self.driver.request("DELETE", self.session, b"", {})
        self.driver.stop()

    def call(self, path: str, **body: object) -> Any:
        reply, text = self.driver.request("POST", self.session + path, json.dumps(body).encode(), {})
        value = json.loads(text)["value"]
        if reply.status != 200:
            raise RuntimeError(f"{path} {body}: {value['message']}")
        return value

    def devtools(self, command: str, **params: object) -> Any:
        return self.call("/goog/cdp/execute", cmd=command, params=params)

    def evaluate(self, expression: str, *arguments: object) -> Any:
        return self.call("/execute/sync", script=f"return {expression}", args=arguments)

    def settle(self) -> None:
        self.call("/execute/async", script=SETTLED, args=[])

    def navigate(self, action: str, **body: object) -> None:
        """`action` is url, back, forward or refresh."""
        self.call(f"/{action}", **body)
        self.settle()

    def open(self, url: str) -> None:
        """Loads the page anew, even if only the fragment differs."""
        self.call("/url", url="about:blank")
        self.navigate("url", url=url)

    def resize(self, width: int, height: int) -> None:
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.devtools("Emulation.setDeviceMetricsOverride", **size)

    def prefer(self, scheme: str) -> None:
        feature = {"name": "prefers-color-scheme", "value": scheme}
        self.devtools("Emulation.setEmulatedMedia", features=[feature])

    def texts(self, css: str) -> list[str]:
        """The text of each visible element that matches."""
        found = "[...document.querySelectorAll(arguments[0])].filter((e) => e.checkVisibility())"
        return list(self.evaluate(f"{found}.map((e) => e.textContent)", css))

    def text(self, css: str) -> str:
        return wait_for(css, lambda: self.texts(css))[0]

    def click(self, css: str, text: str = "") -> None:
        """Clicks the first match that holds `text`."""
        find = "[...document.querySelectorAll(arguments[0])].find((e) => e.textContent.includes(arguments[1]))"
        element = wait_for(f"{css} with {text!r}", lambda: self.evaluate(find, css, text))
        self.call(f"/element/{next(iter(element.values()))}/click")
        self.settle()

    def press(self, keys: str, holding: str = "") -> None:
        strokes = [("keyDown", key) for key in holding]
        strokes += [(kind, key) for key in keys for kind in ("keyDown", "keyUp")]
        strokes += [("keyUp", key) for key in holding]
        actions = [{"type": kind, "value": key} for kind, key in strokes]
        self.call("/actions", actions=[{"type": "key", "id": "keyboard", "actions": actions}])
        self.settle()

    def console(self) -> list[dict[str, str]]:
        """What has been logged since the last call."""
        return list(self.call("/se/log", type="browser"))

    def screenshot(self, path: Path) -> None:
        path.write_bytes(base64.b64decode(self.devtools("Page.captureScreenshot")["data"]))
