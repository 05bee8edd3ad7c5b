import functools
import hashlib
import threading
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from capture.detect.models import weights
from capture.detect.models.weights import ModelChoice, Weights, locate
from stereomocap_base.errors import UserError

DATA = b"weights"


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The file of one small model on a server of our own, with an empty cache."""
    model = Weights("model.tflite", hashlib.sha256(DATA).hexdigest(), "1")
    (tmp_path / model.name).write_bytes(DATA)
    with HTTPServer(("127.0.0.1", 0), functools.partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        monkeypatch.setattr(weights, "STORAGE", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setattr(weights, "cache_folder", lambda: tmp_path / "cache")
        monkeypatch.setattr(weights, "PERSON_FINDER", model)
        monkeypatch.setitem(weights.LANDMARKS, "lite", model)
        monkeypatch.delenv("STEREOMOCAP_MODELS", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield tmp_path / model.name
        server.shutdown()


def test_a_model_is_fetched_once(served):
    path = locate(ModelChoice("lite")).landmarks
    served.unlink()
    assert locate(ModelChoice("lite")).landmarks == path
    assert path.read_bytes() == DATA


def test_a_wrong_download_is_not_kept(served):
    served.write_bytes(b"something else")
    with pytest.raises(UserError, match="SHA-256 is wrong"):
        locate(ModelChoice("lite"))
    assert not list((served.parent / "cache/models").iterdir())


def test_the_users_folder_comes_first_and_is_checked(served):
    assert locate(ModelChoice("lite", served.parent)).landmarks == served
    served.write_bytes(b"something else")
    with pytest.raises(UserError, match="not the expected model"):
        locate(ModelChoice("lite", served.parent))
