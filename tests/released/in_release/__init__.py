"""Scripts that `capture.py` runs on the released code. They import its modules, not today's."""
