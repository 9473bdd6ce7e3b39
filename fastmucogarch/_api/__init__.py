"""The public names that join the engine and the market tool."""
