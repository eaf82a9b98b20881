"""Which of a table's columns is which."""
