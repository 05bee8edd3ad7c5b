"""Which sources of a live capture have ended or failed, and whether the capture goes on without them."""

from collections.abc import Sequence

from realtime.live.feed import Feed
from stereomocap_base.errors import Notify, explain

# Depth takes two cameras.
FEWEST_LEFT = 2
# Files of about one length end together, and the first of them is not worth a word.
NOTICED_END_S = 0.5


class Endings:
    """A capture ends with the source that leaves it fewer than two."""

    def __init__(self, feeds: Sequence[Feed], notify: Notify) -> None:
        self._feeds = feeds
        self._notify = notify
        self._outlived: list[Feed] = []

    @property
    def is_over(self) -> bool:
        """Whether that source has ended, and every other file has been read as far."""
        ends_s = sorted(feed.reached_s for feed in self._feeds if feed.is_over)
        spare = max(len(self._feeds) - FEWEST_LEFT, 0)
        return len(ends_s) > spare and not any(
            feed.source.recorded and not feed.is_over and feed.reached_s < ends_s[spare] for feed in self._feeds
        )

    def announce(self) -> None:
        """Tells the user, once, of each source that the capture goes on without."""
        for feed in self._feeds:
            if feed.is_over and feed not in self._outlived and (left := self._count_after(feed)) >= FEWEST_LEFT:
                self._outlived.append(feed)
                what = f"has failed ({explain(feed.error)})" if feed.error else "has ended"
                self._notify(f"{feed.source.name} {what}, and capture goes on with {left} cameras")

    def raise_error(self) -> None:
        """Raises a source's failure, unless the capture went on without that source."""
        for feed in self._feeds:
            if feed.error and feed not in self._outlived:
                raise feed.error

    def _count_after(self, ended: Feed) -> int:
        """How many sources go on after this one. An ordinary end counts only once another source is well past it."""
        past = {feed for feed in self._feeds if feed.reached_s > ended.reached_s + NOTICED_END_S}
        running = {feed for feed in self._feeds if not feed.is_over}
        return len(past | running) if past or ended.error else 0
