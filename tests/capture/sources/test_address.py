from hypothesis import given, settings
from hypothesis import strategies as st

from capture.sources.address import Address
from stereomocap_base.errors import UserError

quick = settings(derandomize=True, deadline=None, max_examples=150, database=None)


@quick
@given(st.text(st.characters(exclude_categories=["Cs"]), max_size=12))
def test_any_password_survives_and_is_never_shown(password):
    address = Address("rtsp", "127.0.0.1:554", "/a", ("me", "zq" + password))
    parsed = Address.parse(address.with_login)
    assert parsed == address
    assert "zq" not in parsed.name + repr(parsed) + str(parsed.refusal())


@quick
@given(st.text("ah1.:/@?=[]% \0é", max_size=20), st.sampled_from(["", "http://", "rtsp://me:zq@"]))
def test_any_address_parses_or_is_explained(text, start):
    try:
        shown = Address.parse(start + text).name
    except UserError as error:
        shown = str(error)
    assert "zq" not in shown


def test_passwords_in_paths_are_hidden():
    assert Address.parse("rtsp://cam/user=me&password=zq.sdp").name == "rtsp://cam"
    assert Address.parse("http://cam/video.cgi?pwd=zq").name == "http://cam/video.cgi"
