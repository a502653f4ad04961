"""The values that a show is made of, and how two hosts' copies merge. No I/O."""
