"""Drivers: the clients that lead out of the kernel, to devices and to other hosts."""
