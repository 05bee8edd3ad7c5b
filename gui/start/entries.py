"""What the user enters on the first page: how many people, a height, and an address that may hold a password."""

import re
from dataclasses import replace

from body.bones import HEIGHTS_M
from calib.setup import MOST_PEOPLE
from capture.sources.address import Address
from gui.preferences import Preferences
from stereomocap_base.errors import UserError

INCH_M = 0.0254


def remembered_people(preferences: Preferences) -> int:
    return min(max(preferences.get("people", 1), 1), MOST_PEOPLE)


def height_m(text: str) -> float | None:
    """From metres, centimetres, or feet and inches."""
    plain = text.strip().lower().replace(",", ".")
    value = 0.0
    if not plain:
        return None
    if found := re.fullmatch(r"(\d+(?:\.\d+)?)\s*c?m?", plain):
        value = float(found[1]) / (100 if float(found[1]) > HEIGHTS_M[1] else 1)
    elif found := re.fullmatch(
        r"(\d)\s*(?:['’′]|ft|feet|foot)\s*(?:(\d+(?:\.\d+)?)\s*(?:[\"”″]|''|in|inches)?)?", plain
    ):
        value = (12 * int(found[1]) + float(found[2] or 0)) * INCH_M
    if not HEIGHTS_M[0] <= value <= HEIGHTS_M[1]:
        raise UserError(f"the height {text.strip()[:20]!r} is not understood: write it like 175 cm, 1.75 m or 5'9\"")
    return round(value, 4)


class StreamEntry:
    """Holds the whole address, and gives out only what is safe to show and to store."""

    def __init__(self) -> None:
        self._address: Address | None = None
        self.shown = ""

    def resolve(self, text: str, user: str, password: str) -> str:
        """The address to open. If `text` is still the shortened one that was `shown`, it stands for the whole."""
        if self._address is None or text != self.shown:
            self._address = Address.parse(text)
            self.shown = self._address.name
        return (replace(self._address, login=(user, password)) if user or password else self._address).with_login
