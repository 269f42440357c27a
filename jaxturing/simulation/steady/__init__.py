"""Patterns that are steady, or travel steadily: their stability, and branches of them."""
