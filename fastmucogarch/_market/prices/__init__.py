"""From prices to a model's returns: calendars, the screen, seasons and the lead-lag mean."""
