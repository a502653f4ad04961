"""The driver that joins the kernel to the other hosts, and requests between nodes."""
