import pytest

from gui.start.entries import height_m
from stereomocap_base.errors import UserError


@pytest.mark.parametrize("text", ["175", "1.75", "1,75 m", " 175CM", "5'8.9\"", "5 ft 8.9 in"])
def test_a_height_may_be_written_in_any_usual_way(text):
    assert height_m(text) == pytest.approx(1.75, abs=0.001)


@pytest.mark.parametrize("text", ["tall", "17", "5", "-1.75", "nan", "1750"])
def test_what_is_no_height_is_refused(text):
    with pytest.raises(UserError, match="175 cm"):
        height_m(text)
