"""All the files of one telemetry source, read piece by piece as they change."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field

from .errors import InputError
from .follow import Bookmark, Stamp, file_stamp, matching_files, read_on, relocated
from .readings import Readings
from .table.options import DateOrder, TableOptions
from .telemetry import DateOrderError

_SETTLED_AFTER_S = 60.0


@dataclass(frozen=True)
class Progress:
    """What came of one step through the file `name`. Keep its bookmark together with the readings."""

    name: str
    readings: Readings = field(default_factory=Readings.empty)
    warnings: list[str] | None = None
    error: InputError | None = None


class FileSource:
    """`bookmarks` is all that must be kept to resume. With `final`, no file is still being written."""

    def __init__(self, pattern: str, options: TableOptions, bookmarks: dict[str, Bookmark]) -> None:
        self.pattern, self.options, self.bookmarks = pattern, options, bookmarks
        self.files: dict[str, Stamp] = {}
        self.final = False

    def scan(self) -> list[str]:
        """The files with something new. One that was rotated out of the pattern is followed while it exists."""
        files = matching_files(self.pattern)
        files |= {name: stamp for name in self.bookmarks.keys() - files.keys() if (stamp := file_stamp(name))}
        self.bookmarks = relocated(self.bookmarks, files)
        self.files = files | {
            name: stamp for name in self.bookmarks.keys() - files.keys() if (stamp := file_stamp(name))
        }
        return [name for name in self.files if self._has_news(name)]

    def unread_bytes(self, name: str) -> int:
        bookmark, stamp = self.bookmarks.get(name) or Bookmark(), self.files[name]
        return 0 if bookmark.seen == stamp else max(0, stamp[1] - bookmark.position.offset)

    def read(self, names: list[str]) -> Iterator[Progress]:
        for name in names:
            try:
                yield from self._read(name)
            except DateOrderError:  # another file may have a day above 12
                self.bookmarks[name].undecided = True
            except InputError as error:
                yield self._failed(name, error)
        for name in [name for name, bookmark in self.bookmarks.items() if bookmark.undecided]:
            if name not in names and self._date_order() is None:
                continue
            self.bookmarks[name].undecided = self._date_order() is None
            try:
                yield from self._read(name)
            except InputError as error:
                yield self._failed(name, error)

    def _has_news(self, name: str) -> bool:
        bookmark = self.bookmarks.get(name)
        return (
            not bookmark or bookmark.seen != self.files[name] or (bookmark.unfinished and self._settled(name))
        )

    def _settled(self, name: str) -> bool:
        return self.final or time.time() - self.files[name][2] / 1e9 > _SETTLED_AFTER_S

    def _date_order(self) -> DateOrder | None:
        readers = [mark.reader for mark in self.bookmarks.values() if mark.reader]
        orders: set[DateOrder] = {reader.date_order for reader in readers if reader.date_order}
        return orders.pop() if len(orders) == 1 else None

    def _read(self, name: str) -> Iterator[Progress]:
        bookmark = self.bookmarks.setdefault(name, Bookmark())
        for piece in read_on(name, bookmark, self.options, self._date_order(), self._settled(name)):
            yield Progress(name, piece.readings, piece.warnings)
        bookmark.seen, bookmark.undecided = self.files[name], False
        yield Progress(name)

    def _failed(self, name: str, error: InputError) -> Progress:
        # A file that is still being copied looks damaged, so give it a moment before saying so.
        bookmark = self.bookmarks[name]
        young = not self.final and 0 <= time.time() - self.files[name][2] / 1e9 < 2
        bookmark.seen, bookmark.unfinished = None if young else self.files[name], False
        return Progress(name, error=None if young else error)
