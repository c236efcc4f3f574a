"""Every subcommand's arguments."""

from argparse import SUPPRESS, Action, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any


class _Version(Action):
    def __call__(
        self, parser: ArgumentParser, namespace: Namespace, values: Any, option_string: str | None = None
    ) -> None:
        from importlib.metadata import version

        print(f"buchholz {version('buchholz')}")
        parser.exit()


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _whole_number(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isascii() and text.isdigit() and low <= int(text) <= high):
            raise ArgumentTypeError(f"give a whole number from {low} to {high}")
        return int(text)

    return parse


def build_parser() -> ArgumentParser:
    root = ArgumentParser(
        prog="buchholz", description="Learns how each transformer behaves, and says when that changes."
    )
    root.add_argument("--version", action=_Version, nargs=0, help="show the version")
    root.add_argument("--json", action="store_true", help="print one JSON object a line")
    commands = root.add_subparsers(required=True, metavar="COMMAND")

    def command(
        name: str, summary: str, state: bool = False, among: Any = commands, module: str = ""
    ) -> ArgumentParser:
        parser = among.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        parser.set_defaults(module=module or name)
        parser.add_argument(
            "--json", action="store_true", default=SUPPRESS, help="print one JSON object a line"
        )
        if state:
            parser.add_argument(
                "--state", type=Path, required=True, metavar="DIR", help="the site's state folder"
            )
        return parser

    demo = command("demo", "run a simulated substation through the real agents")
    demo.add_argument(
        "--state",
        type=Path,
        metavar="DIR",
        help="keep its files and state here (default: a temporary folder)",
    )
    _running(demo)

    init = command("init", "draft a site file from your own files")
    init.add_argument("folder", type=Path, metavar="DIR", help="where to write site.toml")
    init.add_argument("files", type=Path, nargs="*", metavar="FILE")
    _reading(init)

    run = command("run", "watch a site", state=True)
    run.add_argument("site", type=Path, metavar="SITE", help="the site file")
    run.add_argument(
        "--only",
        type=_names,
        metavar="AGENT,…",
        help="start just these agents, or all of a kind such as model",
    )
    _running(run)

    alerts = command("alerts", "list the alerts, cleared ones too", state=True)
    alerts.add_argument("--active", action="store_true", help="leave out the cleared ones")
    command("agents", "list the directory", state=True)
    command("models", "list each model's versions and its recent anomalies", state=True)

    accept = command(
        "accept", "take a plant alert's behaviour as the new normal, while the site runs", state=True
    )
    accept.add_argument("model", metavar="ALERT", help="the alert's id, or its ASSET/SUBSYSTEM")

    retrain = command("retrain", "train a model on a chosen period, while the site runs", state=True)
    retrain.add_argument("model", metavar="ASSET/SUBSYSTEM")
    how = retrain.add_mutually_exclusive_group(required=True)
    how.add_argument("--from", dest="since", metavar="TIME", help="the start of the period")
    how.add_argument(
        "--revert", type=_whole_number(1, 999999), metavar="VERSION", help="go back to a kept version instead"
    )
    retrain.add_argument(
        "--until", metavar="TIME", help="the end of the period (default: the newest reading)"
    )

    agent = command("agent", "join one more agent to the site that runs on this machine", state=True)
    agent.add_argument("agent", metavar="MODULE:CLASS")
    agent.add_argument("--name", help="its name in the directory (default: the class's)")

    accounts = command("accounts", "list the XMPP accounts that a site needs on its server")
    accounts.add_argument("site", type=Path, metavar="SITE", help="the site file")

    kinds = command("analyse", "run one method on files, with no agents").add_subparsers(
        required=True, metavar="KIND"
    )
    _telemetry(
        command(
            "telemetry",
            "learn from the first rows and judge the rest",
            among=kinds,
            module="analyse_telemetry",
        )
    )
    return root


def _running(parser: ArgumentParser) -> None:
    parser.add_argument("--once", action="store_true", help="work through the data present, then exit")
    parser.add_argument(
        "--web-port", type=_whole_number(0, 65535), metavar="N", help="serve /healthz on this loopback port"
    )


def _reading(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("where a file does not say")
    group.add_argument(
        "--timezone", default="UTC", metavar="ZONE", help="of times without an offset (default: UTC)"
    )
    group.add_argument("--date-order", choices=("dmy", "mdy", "ymd"), help="for dates like 03/04/24")
    group.add_argument(
        "--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, for numbers like 1,234"
    )
    group.add_argument("--encoding", help="the code page, such as cp1251")
    group.add_argument("--sheet", help="the sheet of a workbook")
    group.add_argument("--time-column", metavar="NAME", help="the column with the time")


def _telemetry(parser: ArgumentParser) -> None:
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE", help="several are joined by time")
    parser.add_argument(
        "--indicators",
        type=_names,
        required=True,
        metavar="A,B",
        help="the columns that show the plant's health",
    )
    parser.add_argument(
        "--context",
        type=_names,
        default=[],
        metavar="C,D",
        help="the columns that drive them, such as load and ambient",
    )
    parser.add_argument(
        "--angles",
        type=_names,
        default=[],
        metavar="C",
        help="context columns in degrees, such as wind direction",
    )
    until = parser.add_mutually_exclusive_group()
    until.add_argument("--train-rows", type=int, metavar="N", help="learn from the first N rows")
    until.add_argument(
        "--train-until", metavar="TIME", help="learn from the rows before TIME (default: the first 60 days)"
    )
    parser.add_argument("--train-from", metavar="TIME", help="leave out the rows before TIME")
    parser.add_argument("--method", choices=("default", "paper"), default="default")
    parser.add_argument(
        "--level",
        choices=("auto", "fixed", "seasonal"),
        default="auto",
        help="whether the normal level may move with the seasons",
    )
    limit = parser.add_mutually_exclusive_group()
    limit.add_argument(
        "--percentile",
        type=float,
        help="paper method: per cent of training taken as anomalous (default: 0.1)",
    )
    limit.add_argument(
        "--threshold", type=float, help="paper method: the density at or below which a reading is anomalous"
    )
    parser.add_argument("--asset", default="Transformer", help="the name to put in alerts")
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help="draw the readings, expected band and alerts (png, svg or pdf)",
    )
    _reading(parser)
