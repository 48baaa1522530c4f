"""The time as NATS tells it, so that services whose own clocks differ agree on a job's times."""

import datetime
import time

from google.protobuf.timestamp_pb2 import Timestamp


class Clock:
    """This machine's clock, corrected by no more than NATS's answers prove it to be wrong."""

    def __init__(self) -> None:
        self._correction = 0.0

    def now(self) -> float:
        """Seconds since 1970."""
        return time.time() + self._correction

    def stamp(self, moment: Timestamp, not_before: Timestamp | None = None) -> None:
        """Set a moment to now. Two corrected clocks still differ by the time of a round trip."""
        earliest = not_before.ToMicroseconds() if not_before else 0
        moment.FromMicroseconds(max(int(self.now() * 1e6), earliest))

    def compare(self, told: str, seconds_ago: float) -> None:
        """Take in the time from an answer that has just come, to a question of `seconds_ago`."""
        least = seconds_of(told) - time.time()
        most = least + seconds_ago
        self._correction = 0.0 if least <= 0 <= most else min(max(self._correction, least), most)


def seconds_of(moment: str) -> float:
    """An RFC 3339 time, in seconds since 1970."""
    return datetime.datetime.fromisoformat(moment).timestamp()
