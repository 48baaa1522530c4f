"""Runs one algorithm in a child process, within limits."""
