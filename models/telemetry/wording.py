"""Turns evidence into the sentences that an engineer reads."""

import math
from datetime import datetime
from zoneinfo import ZoneInfo

from .frame import DAY_S, HOUR_S, Evidence, Signal, Spec

_MANNER = {"drift": " (a slow drift)", "run": " (a run of readings on one side)"}


def listing(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def duration(seconds: float) -> str:
    for unit_s, unit in ((DAY_S, "days"), (HOUR_S, "hours"), (60, "minutes")):
        if seconds >= 2 * unit_s:
            return f"{seconds / unit_s:.0f} {unit}"
    return f"{seconds:.0f} seconds"


def since(onset_s: float, now_s: float, timezone: str) -> str:
    onset, now = (datetime.fromtimestamp(time_s, ZoneInfo(timezone)) for time_s in (onset_s, now_s))
    return f"{onset:%H:%M}" if onset.date() == now.date() else f"{onset.day} {onset:%b %H:%M}"


def plant_reason(spec: Spec, evidence: list[Evidence], onset_s: float) -> str:
    """For example: Top oil 71 °C, expected 52 to 58 °C at this load and ambient, since 14:05."""
    parts = []
    for item in evidence[:3]:
        signal = spec.signals[item.signal]
        value, band = _figures(signal, item)
        erratic = " is erratic, now" if item.kind == "erratic" else ""
        parts.append(f"{signal.title}{erratic} {value}, expected {band}")
    names = [_in_sentence(signal) for signal in spec.context]
    given = f" at this {listing(names)}" if 0 < len(names) <= 3 else " in these conditions" if names else ""
    others = listing([spec.signals[item.signal].title for item in evidence[3:]])
    return (
        f"{'; '.join(parts)}{given}, since {since(onset_s, evidence[0].time_s, spec.timezone)}"
        f"{_MANNER.get(evidence[0].kind, '')}{f'; also {others}' if others else ''}"
    )


def sensor_reason(spec: Spec, item: Evidence) -> str:
    signal = spec.signals[item.signal]
    value, band = _figures(signal, item if item.kind in ("zero", "spike") else item._replace(low=math.nan))
    when = since(item.onset_s, item.time_s, spec.timezone)
    expected = f", where {band} was expected" if band else ""
    return (
        signal.title
        + {
            "impossible": f" reads {value} since {when}, which is not possible: check the sensor",
            "implausible": f" leapt to {value} at {when}, faster than it can move: check the sensor",
            "zero": f" reads exactly 0 since {when}{expected}: a false zero, unless the equipment is off",
            "frozen": f" is frozen at {value} since {when}: check the sensor and the logger",
            "spike": f" spiked to {value} at {when}{expected}, and came straight back",
        }[item.kind]
    )


def _in_sentence(signal: Signal) -> str:
    label = signal.label
    return label[0].lower() + label[1:] if label[1:2].islower() else signal.title


def _figures(signal: Signal, item: Evidence) -> tuple[str, str]:
    """The value and its band, with just the digits that tell them apart."""
    unit = f" {signal.unit}" if signal.unit else ""
    width = item.high - item.low
    if not width > 0:
        return f"{item.value:.6g}{unit}", ""
    beyond = max(item.low - item.value, item.value - item.high)
    finest = min(width / 4, max(beyond, width / 40)) if beyond > 0 else width / 4
    digits = min(9, max(0, -math.floor(math.log10(finest))))
    value, low, high = (
        f"{round(x, digits) + 0.0:.{digits}f}" if abs(x) < 1e12 else f"{x:.3g}"
        for x in (item.value, item.low, item.high)
    )
    return f"{value}{unit}", f"{low} to {high}{unit}"
