"""Counts what a reader left out, so that nothing is dropped silently."""

from dataclasses import dataclass, field

from ..errors import quoted


@dataclass
class Tally:
    """For each cause: how often, and the first line and text that it happened to."""

    causes: dict[str, tuple[int, int, str]] = field(default_factory=dict)

    def add(self, cause: str, line: int, text: str = "") -> None:
        """`cause` follows a count, with {s} for the plural: 'row{s} skipped for …'."""
        count, line, text = self.causes.get(cause, (0, line, text))
        self.causes[cause] = (count + 1, line, text[:80])

    def sentences(self) -> list[str]:
        return [
            f"{count} {cause.replace('{s}', 's' * (count > 1), 1)}"
            f" ({'first at ' * (count > 1)}line {line}{f': {quoted(text)}' if text else ''})"
            for cause, (count, line, text) in self.causes.items()
        ]
