"""The Engineering Assistant: gathers every agent's findings into alerts, keeps them and announces them."""

from collections.abc import Callable
from functools import partial
from typing import Literal

from ..models.alerts import Alert, alert_id, gather
from ..runtime.agent import Agent, Platform
from ..runtime.directory import Service
from ..runtime.handlers import follows
from ..runtime.messages import FINDINGS, Findings
from ..runtime.state import ALERTS

Change = Literal["raised", "escalated", "updated", "cleared"]
Announce = Callable[[Alert, Change], None]


class EngineeringAssistant(Agent):
    def __init__(
        self, name: str, platform: Platform, announce: Announce = lambda alert, change: None
    ) -> None:
        super().__init__(name, platform)
        self._announce = announce

    def offers(self) -> list[Service]:
        return [Service(type="engineering-assistant")]

    @follows(FINDINGS, Findings)
    async def take(self, body: Findings, publisher: str) -> None:
        for finding in body.findings:
            key = ALERTS + alert_id(finding.key)
            before = Alert.model_validate_json(text) if (text := self.store.get(key)) else None
            # Several models report a context sensor that they share, each at its own pace.
            if before and before.cleared_time and finding.active and finding.time <= before.cleared_time:
                continue
            alert = gather(before, finding)
            self.store.put(key, alert.model_dump_json())
            if change := _change(before, alert):
                self.after_commit(partial(self._announce, alert, change))


def _change(before: Alert | None, alert: Alert) -> Change | None:
    if before is None:
        return "raised"
    if alert.state != before.state:
        return "cleared" if alert.state == "cleared" else "updated"
    if alert.level != before.level:
        return "escalated"
    widened = alert.details.get("scope") != before.details.get("scope")
    return "updated" if widened or (alert.reason != before.reason and alert.level != "info") else None
