"""Drivers for gear that speaks another network protocol."""
