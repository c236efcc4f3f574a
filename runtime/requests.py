"""The asking side of the FIPA request protocol."""

import asyncio
from collections.abc import Callable
from uuid import uuid4

from .acl import AclMessage, B, Body, Reason, RefusedError


class Requests:
    def __init__(self, transmit: Callable[[AclMessage], None]) -> None:
        self._transmit = transmit
        self._waiting: dict[tuple[str, str], asyncio.Future[AclMessage]] = {}

    async def ask(self, address: str, body: Body, answer: type[B], timeout_s: float) -> B:
        """Raises `RefusedError` with the other side's reason, or `TimeoutError`. It does not ask twice."""
        label = uuid4().hex[:16]
        waiting = self._waiting[address, label] = asyncio.get_running_loop().create_future()
        try:
            self._transmit(
                AclMessage(
                    "request", address, body.ontology, body.encode(), conversation_id=label, reply_with=label
                )
            )
            async with asyncio.timeout(timeout_s):
                reply = await waiting
        finally:
            del self._waiting[address, label]
        if reply.performative != "inform":
            raise RefusedError(Reason.decode(reply.content).reason)
        return answer.decode(reply.content)

    def receive(self, message: AclMessage) -> None:
        waiting = self._waiting.get((message.agent, message.in_reply_to or ""))
        if waiting and not waiting.done() and message.performative != "agree":
            waiting.set_result(message)
