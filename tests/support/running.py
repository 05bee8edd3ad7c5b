"""The command line run as a user runs it, and watched from outside."""

import contextlib
import json
import socket
import subprocess
import sys
import threading
import time

import psutil
import zmq

COMMAND = [sys.executable, "-m", "stereomocap"]
PATIENCE_S = 90


def until(condition, timeout_s=PATIENCE_S):
    """Waits for a true value, and gives it."""
    deadline_s = time.perf_counter() + timeout_s
    while not (value := condition()):
        assert time.perf_counter() < deadline_s, "waited in vain"
        time.sleep(0.02)
    return value


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def is_gone(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


class Running:
    """`live` or `demo` with `--publish` and `--json`. A context manager.

    `messages` are those published so far, each with "received_s" added. `lines` is standard error so far.
    """

    def __init__(self, *arguments, **popen_options):
        address = free_address()
        self.messages, self.lines = [], []
        self._stop = threading.Event()
        self.began_s = time.perf_counter()
        command = [*COMMAND, *map(str, arguments), "--publish", address, "--json"]
        self.process = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **popen_options)
        self._threads = [
            threading.Thread(target=self._subscribe, args=(address,), daemon=True),
            threading.Thread(target=lambda: self.lines.extend(self.process.stderr), daemon=True),
        ]
        for thread in self._threads:
            thread.start()

    def _subscribe(self, address):
        with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
            subscriber.setsockopt(zmq.LINGER, 0)
            subscriber.setsockopt(zmq.RECONNECT_IVL, 10)
            subscriber.subscribe(b"")
            subscriber.connect(address)
            while (has_message := subscriber.poll(50)) or not self._stop.is_set():
                if has_message:
                    received_s = time.perf_counter()
                    self.messages.append(json.loads(subscriber.recv()) | {"received_s": received_s})

    def wait_for(self, condition):
        """Fails at once if the process ends first."""

        def check():
            value = condition()
            assert value or self.process.poll() is None, f"it ended: {self.lines}"
            return value

        return until(check)

    def wait_for_rows(self, count):
        goal = len(self.messages) + count
        self.wait_for(lambda: len(self.messages) >= goal)

    def has_said(self, text):
        return any(text in line for line in self.lines)

    def family(self):
        return [self.process, *self.process.children(recursive=True)]

    def child(self, module):
        return next(each for each in self.process.children() if module in each.cmdline())

    def memory_mb(self):
        return sum(each.memory_info().rss for each in self.family()) / 1e6

    def cpu_s(self):
        return sum(sum(each.cpu_times()[:2]) for each in self.family())

    def finish(self, signal=None, timeout_s=PATIENCE_S):
        """Gives the exit status, and the summary if one was printed."""
        if signal:
            self.process.send_signal(signal)
        status = self.process.wait(timeout_s)
        self._stop.set()
        for thread in self._threads:
            thread.join()
        return status, json.loads(self.process.stdout.read() or "null")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process.poll() is None:
            self.process.kill()
        self.finish()
        self.process.stdout.close()
        self.process.stderr.close()
