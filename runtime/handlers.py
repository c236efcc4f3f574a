"""The decorators with which an agent says what it follows, answers and does by itself."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from .acl import Body

F = TypeVar("F", bound=Callable[..., Awaitable[Any]])


@dataclass(frozen=True)
class Follows:
    service_type: str
    body: type[Body]


@dataclass(frozen=True)
class Answers:
    body: type[Body]
    in_transaction: bool


@dataclass(frozen=True)
class Every:
    seconds: float


def follows(service_type: str, body: type[Body]) -> Callable[[F], F]:
    """The method gets each entry of every such service, once and in order, and the publisher's address."""
    return _marking(Follows(service_type, body))


def answers(body: type[Body], in_transaction: bool = True) -> Callable[[F], F]:
    """The method gets a request and the asker's full address. It returns a body, or raises `RefusedError`.

    Turn `in_transaction` off for slow work that must not hold up the agent's other messages.
    """
    return _marking(Answers(body, in_transaction))


def every(seconds: float) -> Callable[[F], F]:
    """The method runs this often, after `Agent.wake`, and again at once for as long as it returns True."""
    return _marking(Every(seconds))


def marked(agent: object) -> list[tuple[Follows | Answers | Every, Callable[..., Awaitable[Any]]]]:
    """An override keeps the marks of the method that it replaces."""
    marks = {
        name: vars(method)["marks"]
        for kind in reversed(type(agent).__mro__)
        for name, method in vars(kind).items()
        if callable(method) and hasattr(method, "marks")
    }
    return [(mark, getattr(agent, name)) for name, own in marks.items() for mark in own]


def _marking(mark: Follows | Answers | Every) -> Callable[[F], F]:
    def decorate(method: F) -> F:
        method.marks = (*getattr(method, "marks", ()), mark)  # type: ignore[attr-defined]
        return method

    return decorate
