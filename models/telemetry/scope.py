"""Says how far an anomaly reaches: one subsystem, several, or sister units too."""

from collections.abc import Iterable
from typing import Literal

from ..alerts import Finding
from .frame import HOUR_S
from .wording import listing

Scope = Literal["subsystem", "asset", "site"]

_AT_ONCE_S = 6 * HOUR_S


def scope_of(finding: Finding, others: Iterable[Finding]) -> tuple[Scope, str]:
    """Each finding is the latest of its episode. Sister units count only if their episodes began together,
    so an old fault on one does not explain away a new one on another.
    """
    during = [other for other in others if other.key != finding.key and _overlap(finding, other)]
    sisters = {
        other.asset
        for other in during
        if other.asset != finding.asset and abs((other.onset - finding.onset).total_seconds()) <= _AT_ONCE_S
    }
    subsystems = {other.subsystem or "" for other in during if other.asset == finding.asset} - {
        finding.subsystem
    }
    if sisters:
        return (
            "site",
            f"Also on {listing(sorted(sisters)[:10])} at the same time, so probably the network or the site.",
        )
    if subsystems:
        return "asset", f"Spans several subsystems of {finding.asset}: also in {listing(sorted(subsystems))}."
    return "subsystem", f"Confined to {finding.asset} {finding.subsystem}."


def _overlap(one: Finding, other: Finding) -> bool:
    return (one.active or other.onset <= one.time) and (other.active or one.onset <= other.time)
