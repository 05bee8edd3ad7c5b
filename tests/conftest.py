import os
import sys
from pathlib import Path

import pytest

from realtime.processes.child import SINGLE_THREADED

# As in the product's own processes: threads make its small matrices several times slower.
os.environ.update(SINGLE_THREADED)

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of benchmark scenes and real footage beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("needs the footage in ../shared")
    return SHARED


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """Under CI a skip is a failure, unless it is for want of ../shared or of Linux."""
    report = yield
    excuses = ["../shared"] + ["only Linux"] * (sys.platform != "linux")
    if report.skipped and os.environ.get("CI") and not any(each in str(report.longrepr) for each in excuses):
        report.outcome = "failed"
        report.longrepr = f"skipped under CI: {report.longrepr}"
    return report
