"""Headless Chromium, driven over its DevTools pipe."""

import itertools
import json
import os
import select
import subprocess

FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync --remote-debugging-pipe --window-size=1400,2100 --enable-unsafe-swiftshader"""
PATIENCE = 120


class Browser:
    def __init__(self, program, profile):
        flags = [*FLAGS.split(), f"--user-data-dir={profile}", "--host-resolver-rules=MAP * ~NOTFOUND"]
        # Chromium does not start as root with its sandbox.
        flags += ["--no-sandbox"] * (os.geteuid() == 0)
        # It takes commands on descriptor 3 and answers on 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *flags]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self.numbers, self.received, self.events, self.session = itertools.count(1), b"", [], {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Runtime", "Network"):
            self.call(f"{domain}.enable")

    def close(self):
        self.process.stdin.close()
        self.process.wait(PATIENCE)

    def receive(self):
        while b"\0" not in self.received:
            assert select.select([self.process.stdout], [], [], PATIENCE)[0], "Chromium does not answer"
            self.received += (more := self.process.stdout.read(1 << 20))
            assert more, "Chromium has ended"
        text, self.received = self.received.split(b"\0", 1)
        self.events.append(json.loads(text))
        return self.events[-1]

    def call(self, method, **parameters):
        request = {"id": next(self.numbers), "method": method, "params": parameters, **self.session}
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        while (answer := self.receive()).get("id") != request["id"]:
            pass
        assert "result" in answer, answer
        return answer["result"]

    def seen(self, method):
        """The events of this kind since the page was opened."""
        return [event["params"] for event in self.events if event.get("method") == method]

    def open(self, page):
        self.wait("document.readyState == 'complete'")
        self.events.clear()
        self.call("Page.navigate", url=page.as_uri())
        while not self.seen("Page.loadEventFired"):
            self.receive()

    def ask(self, expression):
        """Its value. Fails if any script of the page has thrown."""
        answer = self.call("Runtime.evaluate", expression=expression, awaitPromise=True, returnByValue=True)
        assert "exceptionDetails" not in answer and not self.seen("Runtime.exceptionThrown"), self.events[-5:]
        return answer["result"].get("value")

    def wait(self, condition):
        self.ask(f"(async () => {{ while (!({condition})) await new Promise(requestAnimationFrame) }})()")

    def text(self, element):
        return self.ask(f"byId('{element}').innerText")

    def mouse(self, kind, element, point, **more):
        """`point` is relative to the element."""
        x, y = self.ask(f"((box) => [box.x, box.y])(byId('{element}').getBoundingClientRect())")
        self.call("Input.dispatchMouseEvent", type=f"mouse{kind}", x=x + point[0], y=y + point[1], **more)

    def drag(self, element, start, end):
        for kind, point in [("Pressed", start), ("Moved", end), ("Released", end)]:
            self.mouse(kind, element, point, button="left", clickCount=1)

    def click(self, element, point=(8, 8)):
        self.drag(element, point, point)
