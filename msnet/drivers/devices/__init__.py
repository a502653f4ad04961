"""Drivers for the MIDI devices of this machine."""
