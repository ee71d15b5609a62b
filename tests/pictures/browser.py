"""Headless Chromium, driven through the pipes of its DevTools protocol."""

import base64
import io
import json
import os
import select
import shutil
import subprocess
from contextlib import contextmanager

import numpy as np
from PIL import Image

FLAGS = (
    "headless remote-debugging-pipe use-angle=swiftshader enable-unsafe-swiftshader no-first-run "
    "disable-background-networking disable-component-update disable-sync disable-quic "
    "disable-dev-shm-usage window-size=1100,800"
)
TIMEOUT_S = 240


class Page:
    """One tab. `events` holds all that the browser has reported."""

    def __init__(self, commands, answers):
        self._commands, self._answers = commands, answers
        self._unread, self._count, self._session = b"", 0, {}
        self.events = []
        target = self.send("Target.createTarget", url="about:blank")
        self._session = self.send("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.send(f"{domain}.enable")

    def send(self, method, **parameters):
        self._count += 1
        command = {"id": self._count, "method": method, "params": parameters, **self._session}
        self._commands.write(json.dumps(command).encode() + b"\0")
        self._commands.flush()
        while (message := self._receive()).get("id") != self._count:
            self.events.append(message)
        assert "error" not in message, message
        return message["result"]

    def _receive(self):
        while b"\0" not in self._unread:
            assert select.select([self._answers], [], [], TIMEOUT_S)[0], "Chromium does not answer"
            chunk = os.read(self._answers.fileno(), 1 << 20)
            assert chunk, "Chromium has ended"
            self._unread += chunk
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)

    def open(self, path):
        self.send("Page.navigate", url=path.as_uri())
        while not self.reported("Page.loadEventFired"):
            self.events.append(self._receive())

    def reported(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def value(self, script):
        found = self.send(
            "Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in found, found
        return found["result"].get("value")

    def wait_for(self, condition):
        for _ in range(10 * TIMEOUT_S):
            if self.value(f"new Promise(done => setTimeout(() => done({condition}), 100))"):
                return
            assert not self.errors()
        raise AssertionError(f"it never came to {condition}")

    def press(self, element, key):
        """Press a key as a user would, on the element with this id."""
        self.value(f"document.getElementById('{element}').focus()")
        codes = {"Home": 36, "End": 35, "Enter": 13}
        pressed = {"key": key, "windowsVirtualKeyCode": codes[key], "text": "\r" * (key == "Enter")}
        for kind in ("keyDown", "keyUp"):
            self.send("Input.dispatchKeyEvent", type=kind, **pressed)

    def screenshot(self):
        png = base64.b64decode(self.send("Page.captureScreenshot")["data"])
        return np.array(Image.open(io.BytesIO(png)).convert("RGB"))

    def errors(self):
        logged = [each["entry"] for each in self.reported("Log.entryAdded")]
        printed = self.reported("Runtime.consoleAPICalled")
        return [
            *self.reported("Runtime.exceptionThrown"),
            *(each for each in logged if each["level"] == "error"),
            *(each for each in printed if each["type"] == "error"),
        ]

    def requested_addresses(self):
        return [each["request"]["url"] for each in self.reported("Network.requestWillBeSent")]


@contextmanager
def browser(profile):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "this test needs Chromium: `bash bootstrap.sh --test-programs` installs it"
    flags = [*FLAGS.split(), f"user-data-dir={profile}"]
    if os.geteuid() == 0:  # its sandbox does not start as root
        flags.append("no-sandbox")
    # It reads commands from descriptor 3, and answers on 4.
    words = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null', "sh", program]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*words, *(f"--{flag}" for flag in flags)], **pipes) as process:
        try:
            yield Page(process.stdin, process.stdout)
        finally:
            process.terminate()
