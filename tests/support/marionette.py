"""A stock Firefox, driven through its Marionette port. Playwright needs a patched build.

A `Tab` has the few methods of Playwright's `Page` that a test of both browsers may use.
"""

import itertools
import json
import os
import signal
import socket
import subprocess
import time
from contextlib import contextmanager, suppress

from browsers import QUIET_FIREFOX, firefox
from playwright.sync_api import Error as BrowserError

PREFERENCES = QUIET_FIREFOX | {
    "marionette.port": 0,
    "devtools.jsonview.enabled": False,  # a page of JSON could else load no module
    "ui.prefersReducedMotion": 1,
    "layout.frame_rate": 10,
    # Each of these saves a process.
    "dom.ipc.processPrelaunch.enabled": False,
    "browser.newtabpage.enabled": False,
    "browser.newtab.preload": False,
}
ENVIRONMENT = {
    "MOZ_DISABLE_NONLOCAL_CONNECTIONS": "1",  # it would crash sooner than connect elsewhere
    "MOZ_CRASHREPORTER_DISABLE": "1",
    # It draws in software, so a small window is cheaper.
    "MOZ_HEADLESS_WIDTH": "500",
    "MOZ_HEADLESS_HEIGHT": "700",
}
KEYS = {"Enter": "\ue007"}
CLEAR_STORAGE = """async () => {
    if (!location.protocol.startsWith("http")) return;
    localStorage.clear();
    for (const { name } of await indexedDB.databases()) indexedDB.deleteDatabase(name) }"""


def wait_until(condition, what):
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline, f"Waited in vain for {what}"
        time.sleep(0.02)
    return found


@contextmanager
def launch(profile):
    """A headless Firefox whose profile, home and log are in this empty folder."""
    lines = (f'user_pref("{name}", {json.dumps(value)});\n' for name, value in PREFERENCES.items())
    (profile / "user.js").write_text("".join(lines))
    port, log = profile / "MarionetteActivePort", profile / "firefox.log"
    with log.open("w") as output:
        process = subprocess.Popen(
            [firefox(), "--headless", "--marionette", "--no-remote", "--profile", profile],
            env=os.environ | ENVIRONMENT | {"HOME": str(profile)},
            stdout=output,
            stderr=output,
            start_new_session=True,
        )

    def listens():
        assert process.poll() is None, log.read_text()
        return port.exists() and port.read_text()

    try:
        address = "127.0.0.1", int(wait_until(listens, "Firefox to start"))
        with socket.create_connection(address, 90) as line, line.makefile("rwb") as stream:
            yield Firefox(stream)
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


class Firefox:
    def __init__(self, stream):
        self._stream, self._numbers, self._tabs, self._current = stream, itertools.count(), [], None
        self._read()  # the greeting
        self.call("NewSession")
        self._first = self.call("GetWindowHandle")["value"]

    def _read(self):
        """A packet is its length, a colon, and JSON."""
        length = b""
        while (digit := self._stream.read(1)) != b":":
            assert digit, "Firefox hung up"
            length += digit
        return json.loads(self._stream.read(int(length)))

    def call(self, command, tab=None, **parameters):
        if tab and tab != self._current:
            self.call("SwitchToWindow", handle=tab)
            self._current = tab
        packet = json.dumps([0, next(self._numbers), f"WebDriver:{command}", parameters]).encode()
        self._stream.write(b"%d:%s" % (len(packet), packet))
        self._stream.flush()
        *_, error, result = self._read()
        if error:
            raise BrowserError(f"{command}: {error['error']}: {error['message']}")
        return result

    def new_page(self):
        """The first tab is used again, as a new one costs a process."""
        handle = self._first
        if self._tabs:
            handle = self.call("NewWindow", self._first, type="tab")["handle"]
        self._tabs.append(Tab(self, handle))
        return self._tabs[-1]

    def reset(self):
        """A later server may get the same port, and must not inherit its origin's ledger."""
        while self._tabs:
            tab = self._tabs.pop()
            tab.evaluate(CLEAR_STORAGE)
            if self._tabs:
                tab.call("CloseWindow")
            else:
                tab.goto("about:blank")


class Tab:
    def __init__(self, context, handle):
        self.context, self._handle = context, handle

    def call(self, command, **parameters):
        return self.context.call(command, self._handle, **parameters)

    def goto(self, url):
        self.call("Navigate", url=url)

    def reload(self):
        self.call("Refresh")

    def evaluate(self, expression, argument=None):
        """Its value, or if it is a function, what that gives for the argument."""
        script = f"""return (async () => {{
            const found = ({expression});
            return typeof found === "function" ? found(JSON.parse(arguments[0])) : found;
        }})().then(
            (value) => JSON.stringify({{ value }}),
            (error) => JSON.stringify({{ error: String(error) }}))"""
        reply = self.call("ExecuteScript", script=script, args=[json.dumps(argument)])
        outcome = json.loads(reply["value"] or '{"error": "the page was unloaded"}')
        if "error" in outcome:
            raise BrowserError(f"evaluate: {outcome['error']}")
        return outcome.get("value")

    def _element(self, selector):
        """Like Playwright, it waits until a user could act on the element."""
        ready = """(selector) => { const element = document.querySelector(selector);
            return Boolean(element?.checkVisibility()) && !element.matches(":disabled") }"""

        def is_ready():
            with suppress(BrowserError):  # the page may be reloading
                return self.evaluate(ready, selector)

        wait_until(is_ready, selector)
        (found,) = self.call("FindElement", using="css selector", value=selector)["value"].values()
        return found

    def click(self, selector):
        self.call("ElementClick", id=self._element(selector))

    def fill(self, selector, text):
        element = self._element(selector)
        self.call("ElementClear", id=element)
        self.call("ElementSendKeys", id=element, text=text)

    def press(self, selector, key):
        self.call("ElementSendKeys", id=self._element(selector), text=KEYS[key])
