"""Waits until every host has entered a scene."""

from msnet.errors import MsnetError
from msnet.model.scene_change import SceneChange
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.show.scenes.requests import AwaitSceneAppliedRequest


async def confirm_everywhere(
    studio: StudioRequestDispatcher, changes: list[SceneChange]
) -> list[str]:
    if not changes:
        return []
    answers = await studio.ask_all(
        dict.fromkeys(studio.graph.directories, AwaitSceneAppliedRequest(changes))
    )
    await studio.let_router_catch_up()
    lists = ([str(each)] if isinstance(each, MsnetError) else each for each in answers.values())
    return [problem for problems in lists for problem in problems]
