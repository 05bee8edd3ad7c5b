import pytest

from stereomocap.cli import run


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--person 1", "leave it out, or give --people 2"),
        ("--people 4 --person 4", "give 0 to 3"),
        ("--people 2 --person -1", "give 0 to 1"),
        ("--people 2 --person 1", "add --vmc or --vrchat"),
        ("--people 5", "give 1 to 4"),
        ("--people 0", "give 1 to 4"),
    ],
)
def test_a_person_whom_no_avatar_can_follow_is_refused_in_one_line(options, words, capsys):
    assert run(["demo", "--headless", *options.split()]) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
