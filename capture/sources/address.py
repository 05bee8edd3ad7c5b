"""A network camera's address, with its password kept apart from everything that is shown."""

import re
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import quote, unquote

from stereomocap_base.errors import UserError

SCHEMES = ("http", "https", "rtsp", "rtsps")
RTSP_PORTS = (554, 8554)
_PLACE = re.compile(r"(?P<host>[\w-]{1,63}(\.[\w-]{1,63})*\.?|\[[\da-fA-F:]+\])(:(?P<port>\d{1,5}))?(?P<path>[/?].*)?")


@dataclass(frozen=True)
class Address:
    """`place` is the host and port. `path` includes any query, where some cameras take their password."""

    scheme: str
    place: str
    path: str = field(default="", repr=False)
    login: tuple[str, str] | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, text: str) -> Self:
        """A whole address, or only a host and port. No message repeats `text`, which may hold a password."""
        head, mark, tail = text.strip().partition("://")
        scheme, rest = (head.lower(), tail) if mark else ("", head)
        if mark and scheme not in SCHEMES:
            raise UserError("a camera's address must begin with http://, https:// or rtsp://: check it")
        login, at, rest = rest.rpartition("@")
        if re.search("[/?]", login) and _PLACE.fullmatch(login.rpartition("@")[2]):
            raise UserError("it is unclear where the login ends in an address: write its / as %2F, ? as %3F, @ as %40")
        match = _PLACE.fullmatch(rest)
        if not match or not rest.isprintable() or not 0 < int(match["port"] or 1) < 2**16:
            raise UserError(
                "a camera's address is malformed: write it as http://HOST:PORT or rtsp://USER:PASSWORD@HOST"
            )
        if not scheme and not match["port"]:
            host = match["host"]
            raise UserError(f"{host} needs a port: give {host}:8080 for IP Webcam, or {host}:4747 for DroidCam")
        user, _, password = login.partition(":")
        return cls(
            scheme or ("rtsp" if int(match["port"]) in RTSP_PORTS else "http"),
            match["host"] + (f":{match['port']}" if match["port"] else ""),
            match["path"] or "",
            (unquote(user), unquote(password)) if at else None,
        )

    @property
    def name(self) -> str:
        """Safe to show: without the login, the query, or a part of the path that sets a value."""
        path = re.split(r"/[^/?]*=|\?", self.path)[0]
        return f"{self.scheme}://{self.place}{path.rstrip('/')}"

    @property
    def with_login(self) -> str:
        login = ":".join(quote(part, safe="") for part in self.login) + "@" if self.login else ""
        return f"{self.scheme}://{login}{self.place}{self.path}"

    def refusal(self) -> UserError:
        """What to say when the camera answers that the login is missing or wrong."""
        cause = "refused the login" if self.login else "needs a login"
        return UserError(f"{self.name} {cause}: give it as {self.scheme}://USER:PASSWORD@{self.place}/...")
