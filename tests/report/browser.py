"""Headless Chromium, driven over its DevTools pipe."""

import json
import os
import select
import subprocess

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--remote-debugging-pipe",
]
PATIENCE = 120  # seconds; a browser that hangs must not hang the tests
# Text that its box cuts, or that leaves the screen. A wide table scrolls within its own frame.
CLIPPED = """{
const scrolls = item => item && (getComputedStyle(item).overflowX == 'auto' || scrolls(item.parentElement));
[...document.body.querySelectorAll('*')].filter(item => !scrolls(item) && (
    item.getBoundingClientRect().right > innerWidth + 1 ||
    item.scrollWidth > item.clientWidth + 1 && getComputedStyle(item).overflowX != 'visible'
)).map(item => item.outerHTML.slice(0, 80))
}"""


class Browser:
    def __init__(self, program, profile):
        as_root = hasattr(os, "geteuid") and os.geteuid() == 0
        command = [program, *FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * as_root, "about:blank"]
        # Chromium reads the pipe on descriptor 3, and writes on 4.
        shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
        self._process = subprocess.Popen([*shell, *command], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._unread, self._calls, self._session, self.events = b"", 0, {}, []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Log", "Runtime", "Network"):
            self.call(f"{domain}.enable")

    def _receive(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], PATIENCE)[0], "Chromium does not answer"
            more = os.read(self._process.stdout.fileno(), 1 << 20)
            assert more, "Chromium has ended"
            self._unread += more
        text, _, self._unread = self._unread.partition(b"\0")
        if "method" in (message := json.loads(text)):
            self.events.append(message)
        return message

    def call(self, method, **params):
        self._calls += 1
        message = {"id": self._calls, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        self._process.stdin.flush()
        while (answer := self._receive()).get("id") != self._calls:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def open(self, path, width):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=900, deviceScaleFactor=1, mobile=False)
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self.seen("Page.loadEventFired"):
            self._receive()

    def seen(self, *methods):
        return [event["params"] for event in self.events if event["method"] in methods]

    def value(self, expression):
        return self.call("Runtime.evaluate", expression=expression, returnByValue=True)["result"]["value"]

    def faults(self, page, width):
        """Console messages, requests beyond the page, images that do not show, and clipped text."""
        self.open(page, width)
        found = self.seen("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled")
        asked = {request["request"]["url"] for request in self.seen("Network.requestWillBeSent")}
        assert page.as_uri() in asked  # or no request would be seen
        found += [url for url in asked if not url.startswith("data:") and url != page.as_uri()]
        found += self.value("[...document.images].filter(image => !image.naturalWidth).map(image => image.alt)")
        self.value("document.querySelectorAll('details').forEach(item => item.open = true) || 0")
        found += ["wider than the screen"] * (self.value("document.documentElement.scrollWidth") > width)
        return found + self.value(CLIPPED)

    def close(self):
        self._process.terminate()
        self._process.communicate()
