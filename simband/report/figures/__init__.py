"""Figures of sweeps, solutions and models."""
