"""The component model: a few memories of five numbers each, whatever the number of assets."""
