"""The asv suite. asv imports this folder on its own, so nothing here imports from `figures`."""
