"""Fraud scores from meter readings and past inspections. Training needs the `score` extra."""
