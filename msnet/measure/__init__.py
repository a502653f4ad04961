"""Measuring a studio: load runs, testbeds of real nodes, and their child processes."""
