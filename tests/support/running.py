"""The command line run as a user runs it, and watched from outside."""

import contextlib
import ctypes
import json
import signal
import socket
import subprocess
import sys
import threading
import time

import psutil
import zmq

COMMAND = [sys.executable, "-m", "stereomocap"]
PATIENCE_S = 90
# For `Popen`. On Windows, Ctrl-C reaches all who share a console, so the process gets a hidden one of its own.
OWN_CONSOLE = {"creationflags": subprocess.CREATE_NO_WINDOW} if sys.platform == "win32" else {}
IS_WINE = sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version")
PRESS_CTRL_C = """
import ctypes, sys
kernel = ctypes.windll.kernel32
kernel.FreeConsole()
assert kernel.AttachConsole(int(sys.argv[1]))
assert kernel.SetConsoleCtrlHandler(None, True)
assert kernel.GenerateConsoleCtrlEvent(0, 0)
"""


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


def press_ctrl_c(process):
    """The process must have been started with `OWN_CONSOLE`."""
    if sys.platform == "win32":
        subprocess.run([sys.executable, "-c", PRESS_CTRL_C, str(process.pid)], check=True)
    else:
        process.send_signal(signal.SIGINT)


def helpers(parent, module):
    """The processes that serve `module`. On Windows, a virtual environment's Python is only the real one's launcher."""
    found = []
    for each in parent.children(recursive=True):
        with contextlib.suppress(psutil.Error, OSError):  # it is just starting, or has ended
            if module in each.cmdline():
                found = [other for other in found if other.pid != each.ppid()] + [each]
    return found


@contextlib.contextmanager
def busy_loops(count):
    """Other programs that each want a whole core."""
    loops = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(count)]
    try:
        yield
    finally:
        for loop in loops:
            loop.kill()
            loop.wait()


class Running:
    """`live` or `demo` with `--publish` and `--json`. A context manager.

    `messages` are those published so far, each with "received_s" added. `lines` is standard error so far.
    """

    def __init__(self, *arguments, **popen_options):
        address = free_address()
        self.messages = []
        self.lines = []
        self._stop = threading.Event()
        self.began_s = time.perf_counter()
        command = [*COMMAND, *map(str, arguments), "--publish", address, "--json"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        self.process = psutil.Popen(command, **pipes, **OWN_CONSOLE, **popen_options)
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
        return helpers(self.process, module)[0]

    def memory_mb(self):
        return sum(each.memory_info().rss for each in self.family()) / 1e6

    def cpu_s(self):
        return sum(sum(each.cpu_times()[:2]) for each in self.family())

    def finish(self, sent=None, timeout_s=PATIENCE_S):
        """Gives the exit status, and the summary if one was printed. `sent` is a signal to send first."""
        if sent == signal.SIGINT:
            press_ctrl_c(self.process)
        elif sent:
            self.process.send_signal(sent)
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
