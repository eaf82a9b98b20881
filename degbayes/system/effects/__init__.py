"""Ways in which units or readings differ."""
