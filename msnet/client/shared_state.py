"""The MAG replies by which a program is saved, restored and closed with the studio."""

import logging
import secrets
from collections.abc import Callable

from msnet_protocol import mag
from msnet_protocol.midi.event import Event

log = logging.getLogger("msnet")


class SaveRestoreResponder:
    def __init__(
        self,
        signature: str,
        dump: Callable[[], bytes],
        restore: Callable[[bytes], object],
        quit: Callable[[], object],
        send: Callable[[Event], None],
    ) -> None:
        if len(signature) != mag.SIGNATURE_BYTES or not (
            signature.isascii() and signature.isprintable()
        ):
            raise ValueError(f"the signature {signature!r} is not four ASCII characters")
        self._signature = signature.encode()
        self._identifier = secrets.token_bytes(mag.IDENTIFIER_BYTES)
        self._dump, self._restore, self._quit, self._send = dump, restore, quit, send

    def handle_event(self, event: Event) -> bool:
        """Handle a MAG message, which the program need not see. Return whether it was one."""
        message = mag.decode(event.raw)
        try:
            match message:
                case mag.ComponentSysExMessage(mag.ComponentSysExKind.DUMP_REQUEST):
                    answer = mag.ComponentSysExMessage(
                        mag.ComponentSysExKind.DUMP,
                        self._identifier,
                        self._signature,
                        0,
                        self._dump(),
                    )
                    self._send(Event(answer.encode()))
                case mag.ComponentSysExMessage(
                    mag.ComponentSysExKind.DUMP, signature=self._signature
                ):
                    self._restore(message.data)
                case mag.ComponentSysExMessage(mag.ComponentSysExKind.QUIT_REQUEST):
                    self._quit()
        except Exception:
            log.exception("saving, restoring or quitting failed")
        return message is not None
