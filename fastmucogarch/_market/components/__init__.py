"""The component model, its multipliers and its fit."""
