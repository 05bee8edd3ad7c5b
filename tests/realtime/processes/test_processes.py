"""Helper processes."""

import importlib
import math
import os
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest

from realtime.processes import child, solver
from realtime.processes.awake import kept_awake
from realtime.processes.solver import Solver
from tests.support.running import PATIENCE_S, until

SPIN = "import pathlib; pathlib.Path({!r}).touch()\nwhile True: pass"


def test_the_solver_works_in_another_process_and_passes_errors_on():
    with Solver() as helper:
        assert helper.submit(os.getpid).result(PATIENCE_S) != os.getpid()
        with pytest.raises(ValueError, match=r"domain|positive"):
            helper.submit(math.log, -1).result(PATIENCE_S)
        assert helper.submit(print, "noise").result(PATIENCE_S) is None
        assert helper.submit(pow, 2, 5).result(PATIENCE_S) == 32


def test_a_cancelled_solve_is_interrupted_and_holds_up_no_other(tmp_path):
    with Solver() as helper:
        pid = helper.submit(os.getpid).result(PATIENCE_S)
        endless = helper.submit(exec, SPIN.format(str(tmp_path / "begun")))
        waiting = helper.submit(Path.touch, tmp_path / "unwanted")
        until((tmp_path / "begun").exists)
        assert waiting.cancel() and endless.cancel()
        assert helper.submit(os.getpid).result(PATIENCE_S) == pid
    assert not (tmp_path / "unwanted").exists()


def test_a_solver_that_dies_or_hangs_is_replaced(monkeypatch):
    with Solver() as helper:
        psutil.Process(helper.submit(os.getpid).result(PATIENCE_S)).kill()
        assert helper.submit(pow, 2, 3).result(PATIENCE_S) == 8
        with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="has stopped"):
            patch.setattr(solver, "HUNG_S", 0.1)
            helper.submit(time.sleep, 1000).result(PATIENCE_S)
        assert helper.submit(pow, 2, 4).result(PATIENCE_S) == 16


def test_a_helper_can_import_while_it_waits_for_orders_and_what_it_prints_is_no_answer(tmp_path, monkeypatch):
    """On Windows, SciPy hangs as it loads while a thread reads standard input."""
    (tmp_path / "late_importer.py").write_text(
        "import os, threading, time\n"
        "def serve(orders, answers):\n"
        "    threading.Thread(target=orders.read, daemon=True).start()\n"
        "    time.sleep(0.2)\n"
        "    import scipy.interpolate\n"
        "    os.write(1, b'noise')\n"
        "    answers.write(b'standard input held %d bytes' % len(os.read(0, 9)))\n"
        "    answers.flush()\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    process = child.spawn("late_importer")
    try:
        assert process.wait(PATIENCE_S) == 0
        assert process.stdout.read() == b"standard input held 0 bytes"
    finally:
        child.end(process)


def test_the_computer_is_kept_awake_during_a_capture_and_no_longer(monkeypatch):
    """wakepy's own fake method stands in for the desktop."""
    monkeypatch.setenv("WAKEPY_FAKE_SUCCESS", "1")
    modes = importlib.import_module("wakepy").global_modes
    with kept_awake():
        (mode,) = until(lambda: [each for each in modes() if each.active])
        assert mode.name == "keep.presenting"
    until(lambda: not mode.active)


def test_a_desktop_that_cannot_be_asked_ends_no_capture(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "wakepy", None)
    monkeypatch.setattr(threading, "excepthook", pytest.fail)
    with caplog.at_level("INFO", "realtime"), kept_awake():
        until(lambda: "cannot be kept awake" in caplog.text)
