"""The show, as drivers may see and change it."""

from msnet.control.requests.patching import StudioPanicRequest
from msnet.drivers import ScenePosition
from msnet.drivers.manager import DriverManager
from msnet.errors import raise_problems
from msnet.model.steps import Steps
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.node.show_assembly import ShowSubsystem
from msnet.show.scenes.requests import GoToSceneRequest


class DriverShowAccess:
    def __init__(
        self, studio: StudioRequestDispatcher, show: ShowSubsystem, drivers: DriverManager
    ) -> None:
        self._studio, self._show, self._drivers = studio, show, drivers
        self._seen: object = None
        studio.router.change_hooks.append(self._follow)

    async def go_to_scene(self, scene: str, part: str = "") -> None:
        entered = await self._studio.ask(self._studio.name, GoToSceneRequest(scene, part))
        raise_problems(entered.problems, "in force")

    async def panic(self) -> None:
        await self._studio.ask(self._studio.name, StudioPanicRequest())

    def scenes(self) -> dict[str, ScenePosition]:
        show, found = self._show.replica.show, {}
        for part in show.lists:
            cursor = self._show.switcher.cursor(part)
            index = cursor.index_after(1)
            upcoming = "" if index is None else show.running_order(part).scenes[index].name
            found[part] = ScenePosition(cursor.scene.name if cursor.scene else "", upcoming)
        return found

    def _follow(self) -> Steps[None]:
        seen, self._seen = self._seen, (self._show.replica.show, self._show.switcher.epoch)
        if seen != self._seen:
            self._drivers.tell_scene_watchers()
        yield from ()
