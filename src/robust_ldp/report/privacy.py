"""What ε means for a person."""

import math

from ..core.text import ceiling


def epsilon_meaning(epsilon: float) -> str:
    """Both figures round up, so that they never promise more privacy than there is."""
    odds = ceiling(math.exp(epsilon))
    belief = min(math.ceil(100 / (1 + math.exp(-epsilon)) - 1e-9), 100)
    return (
        f"At ε = {epsilon:g}, any report is at most {odds} times as likely under one true answer "
        "as under another. Someone who was torn 50:50 between two answers that a person might "
        f"have is at most {belief}% sure after seeing that person's report."
    )
