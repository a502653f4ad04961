"""Inviters and joiners on one virtual switch."""

from random import Random

from msnet_protocol.pairing.inviter import InviterStateMachine
from msnet_protocol.pairing.joiner import JoinAcceptedNotice, JoinerStateMachine
from msnet_protocol.pairing.wire import JoinRequest, JoinWelcome
from msnet_protocol.units import NEVER, SECOND
from msnet_simulator.switch import SimulatedSwitch
from msnet_simulator.world import VirtualTimeScheduler

KEY = bytes(range(32))
WELCOME = JoinWelcome(KEY, "abbey", "stage", 21941, [])


class Party:
    def __init__(self, room, address, side):
        self.room, self.address, self.side, self.news = room, address, side, []
        self._wakes_at = NEVER
        room.switch.attach(address, self.receive)
        self.poll()

    def receive(self, datagram, source):
        self.side.receive(datagram, source, int(self.room.world.now))
        self.poll()

    def poll(self):
        world = self.room.world
        for datagram, address in self.side.poll(int(world.now)):
            self.room.sent.append((self.address, datagram))
            self.room.switch.transmit(datagram, self.address, address)
        while self.side.news:
            self.news.append(news := self.side.news.pop(0))
            if isinstance(news, JoinAcceptedNotice):
                self.side.confirm(int(world.now))
        if self._wakes_at != self.side.deadline < NEVER:
            self._wakes_at = self.side.deadline
            world.at(self._wakes_at, self.poll)


class Room:
    def __init__(self, seed=0, **link):
        self.world, self.sent = VirtualTimeScheduler(seed), []
        self.switch, self.run = SimulatedSwitch(self.world, **link), self.world.run

    def invite(self, address="inviter", answer=WELCOME):
        def decide(application, source):
            party.applications.append(application)
            return answer

        party = Party(
            self, address, InviterStateMachine(self._random(), int(self.world.now), decide)
        )
        party.applications = []
        self.run(SECOND)
        party.code = party.news[0].code
        return party

    def join(self, code, name):
        application = JoinRequest(2, "2.0.0", "", [name])
        return Party(
            self, name, JoinerStateMachine(code, application, self._random(), int(self.world.now))
        )

    def _random(self):
        return Random(self.world.random.getrandbits(64))
