"""The agents that a site file calls for."""

from collections.abc import Callable
from functools import partial

from ..runtime.agent import Agent, Platform
from ..runtime.directory import DIRECTORY
from ..runtime.site import Site
from ..runtime.state import ASSISTANT, REPORT
from .archive import Archive
from .assistant import Announce, EngineeringAssistant
from .cad_control import SteerableCadModel
from .director import DataDirector
from .directory import DirectoryFacilitator
from .provider import DataProvider
from .report import CadReport


def team(
    site: Site, announce: Announce = lambda alert, change: None
) -> dict[str, Callable[[Platform], Agent]]:
    """How to make each agent, by its name."""
    return {
        DIRECTORY: partial(DirectoryFacilitator, DIRECTORY),
        ASSISTANT: partial(EngineeringAssistant, ASSISTANT, announce=announce),
        "archive": partial(Archive, "archive"),
        REPORT: partial(CadReport, REPORT),
        "director": partial(DataDirector, "director"),
        **{model.agent_name: partial(SteerableCadModel, model) for model in site.model},
        **{source.agent_name: partial(DataProvider, source) for source in site.source},
    }
