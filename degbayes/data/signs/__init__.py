"""What readings show without a model: their origin and direction, an onset, and what looks wrong."""
