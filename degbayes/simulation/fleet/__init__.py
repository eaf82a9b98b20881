"""Units in service: the next action for each, and what the fleet will need."""
