"""Measures what a bus carries when every station always has a frame to send."""

from msnet_protocol.units import SECOND
from msnet_simulator.bus import BITS_A_MICROSECOND, SimulatedEthernetBus, SimulatedEthernetCard
from msnet_simulator.world import VirtualTimeScheduler


def saturate(
    stations: int, frame_bytes: int, seconds: float, span_bits: int = 100, seed: int = 0
) -> dict[str, float]:
    world = VirtualTimeScheduler(seed)
    bus = SimulatedEthernetBus(world, span_bits)

    def keep_busy(card: SimulatedEthernetCard) -> None:
        bus.send(card, frame_bytes, lambda got_through: keep_busy(card))

    for card in [bus.new_card() for _ in range(stations)]:
        for _ in range(2):  # the next frame is ready before the last has ended
            keep_busy(card)
    world.run(seconds * SECOND)
    return {
        "stations": stations,
        "frame_bytes": frame_bytes,
        "wire_share": round(min(1, bus.busy_bits / (seconds * SECOND * BITS_A_MICROSECOND)), 4),
        "frames_per_s": round(bus.frames_sent / seconds, 1),
        "collisions": bus.collisions,
        "frames_dropped": bus.frames_dropped,
    }
