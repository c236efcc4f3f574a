"""Turns a file's local times into UTC, row after row."""

from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

from .times import Stamp, utc_offsets_s


@dataclass
class Clock:
    """In autumn an hour comes twice, and only the order of the rows says which is which.

    `repeated` has each tag's last time and row in that hour, and whether it is past the change.
    """

    newest_first: bool = False
    repeated: dict[str, tuple[float, str, bool]] = field(default_factory=dict)

    def utc_s(self, stamp: Stamp, zone: ZoneInfo, tag: str, cells: list[str]) -> float | None:
        """None for a time that the clocks skip in spring."""
        if stamp.offset_s is not None:
            return stamp.clock_s - stamp.offset_s
        before_s, after_s = utc_offsets_s(stamp.clock_s, zone)
        if before_s == after_s:
            return stamp.clock_s - before_s
        if before_s < after_s:
            return None
        row = "|".join(cells)[:500]
        last_s, last_row, second = self.repeated.get(tag, (0.0, "", False))
        back_s = stamp.clock_s - last_s if self.newest_first else last_s - stamp.clock_s
        if abs(back_s) > 2 * 3600:
            second = False
        # A row that is merely late goes back a little. An hourly logger repeats its one time.
        elif back_s >= 15 * 60 or (back_s == 0 and stamp.clock_s % 3600 == 0 and row != last_row):
            second = True
        self.repeated[tag] = (stamp.clock_s, row, second)
        return stamp.clock_s - (after_s if second != self.newest_first else before_s)
