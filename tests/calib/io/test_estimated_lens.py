import numpy as np
import pytest

from calib.geometry.camera import Intrinsics
from calib.geometry.lens_correction import undistort
from calib.geometry.lens_prior import RememberedLens
from calib.io.estimated_lens import read_estimate, write_estimate
from calib.io.lens_memory import recall, remember

GUESS = Intrinsics.guess((1280, 720))
LENS = RememberedLens(np.array([-0.2, -0.3, 0.01, -0.02]), np.array([0.05, 0.06, 0.02, 0.02]))


@pytest.fixture
def path(tmp_path):
    write_estimate(tmp_path / "lens.toml", LENS, GUESS)
    return tmp_path / "lens.toml"


def test_a_lens_gives_the_same_rays_at_another_resolution_and_from_another_guess(path):
    guess = Intrinsics.guess((640, 360), 700)
    recalled = read_estimate(path, guess, pytest.fail)
    pixels = np.array([[0.0, 0], [1200, 300], [700, 719]])
    rays = undistort(guess.normalise((pixels + 0.5) / 2 - 0.5), recalled.correction)
    assert rays == pytest.approx(undistort(GUESS.normalise(pixels), LENS.correction), abs=1e-4)
    assert read_estimate(path, GUESS, pytest.fail).sd == pytest.approx(LENS.sd, rel=1e-3)


def test_no_memory_is_surer_than_three_percent(path):
    path.write_text(path.read_text().replace("side_sd = 0.05", "side_sd = 0"))
    assert read_estimate(path, GUESS, pytest.fail).sd[0] == 0.03


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_again_is_read(path, encoding):
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert read_estimate(path, GUESS, pytest.fail).correction == pytest.approx(LENS.correction, abs=1e-4)


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: "",
        lambda text: "\0" * len(text),
        lambda text: text[: len(text) // 2],
        lambda text: "a = " + "[" * 100_000,
        lambda text: text.replace("version = 1", "version = 2"),
        *(
            lambda text, value=value: text.replace("side = ", f"side = {value} #")
            for value in ("nan", "inf", "-1", "0", "900", "true", '"wide"', "[1]", "9" * 5000)
        ),
    ],
)
def test_a_damaged_file_is_ignored_with_a_notice(path, damage):
    path.write_text(damage(path.read_text()))
    said = []
    assert read_estimate(path, GUESS, said.append) is None
    assert [(each.code, str(path) in each.message) for each in said] == [("lens_memory_ignored", True)]


def test_a_damaged_lens_from_a_board_is_ignored_with_a_notice():
    said = []
    assert recall("camera", GUESS.size, warn=said.append) is None and not said
    remember("camera", GUESS).write_text("[cam_0")
    assert recall("camera", GUESS.size, warn=said.append) is None
    assert [each.code for each in said] == ["lens_memory_ignored"]
