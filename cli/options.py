"""Turns arguments that several subcommands share into checked values."""

from argparse import Namespace
from collections.abc import Sequence

from ..formats.errors import InputError
from ..formats.table.options import DETECTED, TableOptions
from ..runtime.site import check_timezone, in_zone_s, parse_time


def table_options(options: Namespace, wanted: Sequence[str] = ()) -> TableOptions:
    try:
        check_timezone(options.timezone)
    except ValueError as error:
        raise InputError("--timezone", str(error)) from None
    names = ("timezone", *DETECTED)
    return TableOptions(**{name: getattr(options, name) for name in names}, wanted=tuple(wanted))


def time_s(flag: str, text: str | None, timezone: str) -> float | None:
    try:
        time = None if text is None else parse_time(text)
    except ValueError as error:
        raise InputError(flag, str(error)) from None
    return in_zone_s(time, timezone)
