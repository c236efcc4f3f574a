"""`buchholz agents`: lists the directory."""

from argparse import Namespace

from ..models.alerts import moment
from ..runtime.directory import DIRECTORY, Record
from ..runtime.state import RECORDS, is_running, items_of, read_marker
from .output import Output


def run(options: Namespace) -> None:
    output = Output(options.json, read_marker(options.state).timezone)
    running = is_running(options.state)
    rows = [["AGENT", "STATUS", "STATE", "SERVICES", "DETAIL"]]
    for address, text in items_of(options.state, DIRECTORY, RECORDS).items():
        record, name = Record.model_validate_json(text), address.partition("@")[0]
        # A run that was killed leaves its agents' entries as they were.
        status = "lost" if record.status == "online" and not running else record.status
        services = record.description.services
        if options.json:
            output.record(
                "agent",
                name=name,
                address=address,
                status=status,
                **record.health.model_dump(),
                seen=output.iso(moment(round(record.seen_s))),
                services=[service.model_dump() for service in services],
            )
        rows.append(
            [
                name,
                status,
                record.health.state,
                ", ".join(service.type for service in services),
                record.health.detail,
            ]
        )
    if not options.json:
        output.table(rows)
