"""The service that each host runs: a kernel, its drivers, and a socket for programs."""
