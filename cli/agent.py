"""`buchholz agent`: starts one more agent, and joins it to the site that runs on this machine."""

import asyncio
import importlib
import os
import sys
from argparse import Namespace

from ..agents.team import team
from ..formats.errors import InputError
from ..runtime.agent import Agent, Platform
from ..runtime.operator import OPERATOR
from ..runtime.site import slug
from ..runtime.state import agent_file, held
from .output import say
from .running import run_until_stopped
from .steering import running_site, server_of


def run(options: Namespace) -> None:
    site, kind = running_site(options.state), _agent_class(options.agent)
    name = slug(options.name or kind.__name__)
    if name in (*team(site), OPERATOR):
        raise InputError("--name", f"the site has an agent called {name} already")

    async def work() -> None:
        agent = kind(name, Platform(site, options.state, server_of(site, options.state)))
        try:
            await agent.start()
            await agent.directory.registered.wait()
            say(f"{name} has joined {site.name}. Stop with Ctrl-C.")
            await asyncio.Event().wait()
        finally:
            await agent.stop()

    with held(
        agent_file(options.state, name).with_suffix(".lock"), f"an agent called {name} is running already"
    ):
        run_until_stopped(work())


def _agent_class(target: str) -> type[Agent]:
    module, _, name = target.partition(":")
    sys.path.append(os.getcwd())
    try:
        kind = getattr(importlib.import_module(module), name, None)
    except (ImportError, ValueError, TypeError) as error:
        raise InputError(target, f"cannot be imported: {error}") from None
    if not (isinstance(kind, type) and issubclass(kind, Agent)):
        raise InputError(
            target, "give MODULE:CLASS, where CLASS is a subclass of buchholz.runtime.agent.Agent"
        )
    return kind
