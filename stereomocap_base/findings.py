"""What the user must be told about an input or a result: a guess, a repair or a fault."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum

from stereomocap_base.errors import say_on_stderr


class Severity(IntEnum):
    """The last three are also the best verdict that a result with such a finding can have."""

    NOTICE = 0  # an ordinary guess, about an input with nothing wrong in it
    WARNING = 1  # the input was not what it seemed, and was repaired or passed over
    USABLE = 2
    POOR = 3
    FAILED = 4


@dataclass(frozen=True)
class Finding:
    """`code` is for programs, and never changes; docs/verdicts.md lists them. `message` is one line, for people.

    `camera` tells apart the findings of one code that each source may have. It is not stored: the message names it.
    """

    code: str
    message: str
    severity: Severity = Severity.WARNING
    camera: int | None = field(default=None, compare=False)


Warn = Callable[[Finding], None]


def warn_on_stderr(finding: Finding) -> None:
    """The default `Warn`."""
    say_on_stderr(finding.message)
