"""What is assumed before the readings (`Model`), and what is known after them (`Fit`)."""
