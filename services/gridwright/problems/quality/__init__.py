"""Investing in continuity of supply under a regulator's rewards and penalties."""
