import pytest

from gui.live.recording import take_folder


@pytest.mark.parametrize("name", ["../up", "a\\b:c", "..", " ", "old"])
def test_a_take_of_any_name_is_a_new_folder_among_the_recordings(qapp, recordings, name):
    (recordings / "old").mkdir(parents=True)
    folder = take_folder(name)
    assert folder.resolve().parent == recordings and not folder.exists()
