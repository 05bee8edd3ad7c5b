import hashlib
import zipfile

import pytest

from benchmarks.studio import fetch
from stereomocap_base.errors import UserError


@pytest.fixture
def wheel(tmp_path):
    with zipfile.ZipFile(tmp_path / "demo.whl", "w") as archive:
        archive.writestr("Pose2Sim/Demo_SinglePerson/videos/cam01.mp4", b"video")
        archive.writestr("Pose2Sim/code.py", b"not wanted")
    return tmp_path / "demo.whl"


def test_only_the_footage_is_unpacked(wheel, tmp_path):
    fetch.unpack(wheel, hashlib.sha256(wheel.read_bytes()).hexdigest(), tmp_path / "studio")
    (video,) = (path for path in (tmp_path / "studio").rglob("*") if path.is_file())
    assert video == tmp_path / "studio/one_person/cam01.mp4"
    assert video.read_bytes() == b"video"


def test_a_download_with_another_hash_is_refused_and_nothing_is_kept(wheel, tmp_path, monkeypatch):
    monkeypatch.setattr(fetch, "cache_folder", lambda: tmp_path / "cache")
    monkeypatch.setattr(fetch, "_download", lambda _: wheel)
    with pytest.raises(UserError, match="SHA-256 differs") as caught:
        fetch.fetch_studio()
    assert not isinstance(caught.value, fetch.FootageUnavailable)  # which would only skip the tests
    assert not list((tmp_path / "cache/benchmarks").iterdir())


def test_a_failed_download_says_that_the_footage_is_unavailable(tmp_path, monkeypatch):
    monkeypatch.setattr(fetch, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(fetch, "REQUIREMENT", str(tmp_path / "absent-1-py3-none-any.whl"))
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    with pytest.raises(fetch.FootageUnavailable, match="check the connection"):
        fetch.fetch_studio()
