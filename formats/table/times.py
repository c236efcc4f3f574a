"""Dates and times as people and loggers write them."""

import re
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from .options import DateOrder

_EPOCH = datetime(1970, 1, 1)
_SPREADSHEET_EPOCH_DAYS = 25569
_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan jän ene gen sty янв",
            "feb fév fev lut фев",
            "mar mär mrz maa mrt мар",
            "apr avr abr kwi апр",
            "may mai mag mei maj мая май",
            "jun juin giu cze июн",
            "jul juil lug lip июл",
            "aug aoû aou ago sie авг",
            "sep set wrz сен",
            "oct okt ott out paź окт",
            "nov lis ноя",
            "dec dez déc dic gru дек",
        ),
        start=1,
    )
    for name in names.split()
}
_ZONE_HOURS = {
    **dict.fromkeys(("z", "utc", "gmt", "ut", "wet"), 0),
    **{"bst": 1, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3, "msk": 3},
    **{"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
_CLOCK = re.compile(
    r"(?<![\d:+])(\d{1,2})[:h](\d{1,2})(?::(\d{1,2})(?:[.,:](\d{1,9}))?)?(?!\d) ?(?:([ap])\.? ?m\b\.?)?"
    r" ?(?:uhr)?([a-z]{1,4}\b)? ?(?:([-+])(\d{1,2})(?::?(\d\d))?(?![\d/.-]))?"
)
_DOTTED_CLOCK = re.compile(r"(?<=\d[ t_])(\d{1,2})[.-](\d\d)(?:[.-](\d\d))?(?=$| ?[ap]m$|z$)")
_COMPACT = re.compile(
    r"((?:19|20)\d\d)([01]\d)([0-3]\d)(?:[ t_-]?([0-2]\d)([0-5]\d)([0-5]\d)?(z|[-+]\d{4})?)?"
)
_WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b\.?")


class AmbiguousDateError(ValueError):
    """Like 03/04/2024, which is in March or in April."""


class Stamp(NamedTuple):
    """`clock_s` is the written time, counted as if it were UTC. `offset_s` is None if none was written."""

    clock_s: float
    offset_s: float | None


def parse_stamp(text: str, order: DateOrder | None = None, numeric: bool = True) -> Stamp | None:
    """None if this is no time. With `numeric`, epoch and spreadsheet numbers count as times."""
    if len(text) > 64:
        return None
    if len(text) >= 16 and text[4] == "-" == text[7] and text[13] == ":":  # nearly all files, so be quick
        try:
            written = datetime.fromisoformat(text)
            offset = written.utcoffset()
            clock_s = (written.replace(tzinfo=None) - _EPOCH).total_seconds()
            return (
                Stamp(clock_s, None if offset is None else offset.total_seconds())
                if 1900 < written.year < 2200
                else None
            )
        except ValueError:
            pass
    text = " ".join(text.casefold().replace("−", "-").split()).strip("'=\"")
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = compact.groups("")
        text = f"{year}-{month}-{day} {hour or 0}:{minute or 0}:{second or 0}{zone}"
    elif re.fullmatch(r"\d+([.,]\d+)?(e\+?\d\d)?", text):
        return _from_number(text) if numeric else None
    written_date, seconds, offset_s = split_clock(text)
    days = _days(written_date, order)
    return None if days is None or seconds is None else Stamp(days * 86400 + seconds, offset_s)


def split_clock(text: str) -> tuple[str, float | None, float | None]:
    """The text without its time of day, that time in seconds (None if impossible), and its offset."""
    text = re.sub(r"(?<=[a-z/]\d{4}):(?=\d\d:)", " ", text)  # 17mar2024:09:05
    if ":" not in text:
        text = _DOTTED_CLOCK.sub(lambda match: ":".join(match.groups("00")), text)
        text = re.sub(r"(?<=\d )(\d{1,2}) ?([ap]m)$", r"\1:00 \2", text)
    clock = _CLOCK.search(text)
    if not clock:
        return text, 0.0, None
    hour, minute, second, fraction, half, zone, sign, zone_hour, zone_minute = clock.groups()
    rest = (text[: clock.start()].rstrip("t_ ,-:@") + " " + text[clock.end() :]).strip()
    hours = int(hour) % 12 + 12 * (half == "p") if half and int(hour) <= 12 else int(hour)
    seconds = hours * 3600 + int(minute) * 60 + float(f"{second or 0}.{fraction or 0}")
    offset_s = None
    if zone in _ZONE_HOURS:
        offset_s = 3600.0 * _ZONE_HOURS[zone]
    elif zone and _month(zone):
        rest = f"{zone} {rest}"
    elif zone and zone not in ("cst", "ist"):  # these two each name several zones: the site's is meant
        return rest, None, None
    if sign:
        offset_s = float(f"{sign}{int(zone_hour) * 3600 + int(zone_minute or 0) * 60}")
    return (
        rest,
        seconds if seconds <= 86400 and int(minute) < 60 and int(second or 0) <= 60 else None,
        offset_s,
    )


def date_orders(text: str) -> set[DateOrder]:
    """Which of day-first and month-first can read this time."""
    return {order for order in ("dmy", "mdy") if parse_stamp(text, order, numeric=False)}


def utc_offsets_s(clock_s: float, zone: ZoneInfo) -> tuple[float, float]:
    """The offsets before and after a change of the clocks. They differ in a repeated or a skipped hour."""
    return _offsets_s(int(clock_s // 900), zone)


@lru_cache(maxsize=64)
def _offsets_s(quarter_hour: int, zone: ZoneInfo) -> tuple[float, float]:
    written = _EPOCH + timedelta(minutes=15 * quarter_hour)
    before, after = (zone.utcoffset(written.replace(fold=fold)) or timedelta() for fold in (0, 1))
    return before.total_seconds(), after.total_seconds()


def _from_number(text: str) -> Stamp | None:
    number = float(text.replace(",", "."))
    if 20_000 < number < 80_000:  # days, as a spreadsheet counts them
        return Stamp(round((number - _SPREADSHEET_EPOCH_DAYS) * 86400), None)
    if "e" in text and len(text) < 14:  # a spreadsheet has rounded the time away
        return None
    for per_second in (1, 1e3, 1e6, 1e9):
        if 1e8 < number / per_second < 5e9:
            return Stamp(number / per_second, 0.0)
    return None


def _month(word: str) -> int | None:
    return _MONTHS.get(word[:4]) or _MONTHS.get(word[:3])


@lru_cache(maxsize=256)
def _days(text: str, order: DateOrder | None) -> int | None:
    """Days since 1970."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(of|de|at)\b|[年月日년월일]", " ", _WEEKDAY.sub(" ", text))
    if compact := _COMPACT.fullmatch(text.strip()):
        text = "-".join(compact.groups()[:3])
    numbers, words = re.findall(r"\d+", text), re.findall(r"[^\W\d_]+", text)
    if len(words) == 1 and len(numbers) == 2 and (named := _month(words[0])):
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return _count(year, named, day)
    if words or len(numbers) != 3:
        return None
    first, second, third = numbers
    if len(first) == 4 or (order == "ymd" and len(third) < 4):
        return _count(first, int(second), third)
    day_first, month_first = _count(third, int(second), first), _count(third, int(first), second)
    # Nobody writes the month first with dots.
    if order == "dmy" or (order is None and "." in text and day_first is not None):
        return day_first
    if order == "mdy":
        return month_first
    if order == "ymd" or (day_first is None and month_first is None):
        return None
    # Even 25/03 waits for the file's order, so that one file is never read in two ways.
    raise AmbiguousDateError(text)


def _count(year: str, month: int, day: str) -> int | None:
    full = int(year) + (0 if len(year) != 2 else 1900 if int(year) >= 70 else 2000)
    try:
        return (date(full, month, int(day)) - _EPOCH.date()).days if 1900 < full < 2200 else None
    except (ValueError, OverflowError):
        return None
