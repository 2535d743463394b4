"""Finite-sample inequalities with explicit constants: pure functions of numbers."""
