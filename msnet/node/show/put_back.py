"""What the larger side puts back at a meeting, so that no edit of the smaller stops its music."""

from collections.abc import Callable

from msnet.model.cue import Cue
from msnet.model.show import Changes, Choice, Order, Part
from msnet.model.show_edits import order_of
from msnet.model.show_table import Show


def to_put_back(
    before: Show, after: Show, cue: Cue, outnumbers: Callable[[tuple[str, ...]], bool]
) -> Changes:
    """Its current scene, the places of its scenes, and each spare or main that it hears."""

    def is_from_fewer(key: str) -> bool:
        new = [each for each in after.by_key.get(key, ()) if each not in before.by_key.get(key, ())]
        return bool(new) and all(outnumbers(each.present) for each in new)

    wanted: list[Part] = []
    if (place := before.place_of(cue)) is not None and after.place_of(cue) is None:
        wanted.append(before.scenes[place])
    if before.order and after.order[: len(before.order)] != before.order:
        strange = after.by_key.get(Order().key, ())
        orders = [each.part.scenes for each in strange if isinstance(each.part, Order)]
        if any(set(before.order).isdisjoint(ids) for ids in orders):  # of another show
            wanted.append(order_of(list(dict.fromkeys(before.order + after.order)), after))
    for main, spares in before.casts.items():
        choice, now = (show.get(Choice, Choice(main, "").key) for show in (before, after))
        choice = choice or Choice(main, main)
        if choice.playing != (now.playing if now else main):
            wanted.append(choice)
        if choice.playing != main:
            still = [each.spare for each in after.casts.get(main, ())]
            wanted += [] if choice.playing in still else spares
    return {part.key: part for part in wanted if is_from_fewer(part.key)}
