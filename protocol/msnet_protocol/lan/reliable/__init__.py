"""Messages that are confirmed and sent again: SysEx, large transfers and show cues."""
