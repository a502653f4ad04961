"""The controllers that have a meaning only in sequence, and what they select on one channel."""

BANK = (0, 32)
DATA_ENTRY = (6, 38)
INCREMENTS = (96, 97)
SELECTORS = (98, 99, 100, 101)
AFTER_RESET = {1: 0, 11: 127, 64: 0, 65: 0, 66: 0, 67: 0}
NOT_VALUES = frozenset({*DATA_ENTRY, *INCREMENTS, *SELECTORS, *range(120, 128)})
RPN, NRPN = 101, 99  # the controllers of each family's high byte. The low byte's is one less
NO_PARAMETER = RPN, 127, 127

Pairs = tuple[tuple[int, int], ...]  # controllers with their values


class BankAndParameterSelection(dict[int, int]):
    """The last value of each controller that selects a bank or a parameter, the latest last.

    RPN and NRPN each keep their own number, and either byte of a number may be sent alone.
    """

    def select(self, control: int, value: int) -> None:
        self.pop(control, None)
        self[control] = value

    def pairs(self, *controls: int) -> Pairs:
        return tuple((control, self[control]) for control in controls if control in self)

    @property
    def bank(self) -> Pairs:
        return self.pairs(*BANK)

    @property
    def family(self) -> int | None:
        """RPN or NRPN, whichever was selected last."""
        return next((control | 1 for control in reversed(self) if control in SELECTORS), None)

    @property
    def parameter(self) -> Pairs:
        family = self.family
        return self.pairs(family, family - 1) if family else ()

    def deselect(self) -> None:
        for family in dict.fromkeys(control | 1 for control in list(self) if control in SELECTORS):
            self.select(family, 127)
            self.select(family - 1, 127)


def messages_of(channel: int, pairs: Pairs) -> tuple[bytes, ...]:
    return tuple(bytes([0xB0 | channel, *pair]) for pair in pairs)
