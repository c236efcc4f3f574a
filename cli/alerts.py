"""`buchholz alerts`: lists the assistant's alerts, oldest first."""

from argparse import Namespace
from pathlib import Path

from ..models.alerts import Alert
from ..runtime.state import ALERTS, ASSISTANT, items_of, read_marker
from .output import Output, say


def stored_alerts(state_dir: Path) -> list[Alert]:
    alerts = map(Alert.model_validate_json, items_of(state_dir, ASSISTANT, ALERTS).values())
    return sorted(alerts, key=lambda alert: (alert.time, alert.id))


def run(options: Namespace) -> None:
    output = Output(options.json, read_marker(options.state).timezone)
    alerts = [
        alert for alert in stored_alerts(options.state) if alert.state == "active" or not options.active
    ]
    for alert in alerts:
        output.alert(alert)
    if not alerts:
        say("No alerts. `buchholz agents` shows whether each model is watching.")
