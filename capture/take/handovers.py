"""When the tracker passed a number from one person to another."""

from dataclasses import dataclass
from typing import Self

from capture import serialisation
from capture.serialisation import Record


@dataclass(frozen=True)
class Handover:
    """`is_correction` says that the one who had the `number` was never meant, as with a seated bystander."""

    time_s: float
    number: int
    is_correction: bool

    def to_record(self, origin_s: float) -> Record:
        return {"time": round(self.time_s - origin_s, 3), "person": self.number, "correction": self.is_correction}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        time_s, number = (serialisation.number(record[key]) for key in ("time", "person"))
        return cls(time_s, int(number), record["correction"] is True)
