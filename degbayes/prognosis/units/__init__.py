"""Units in service: what their readings say of them, and their remaining lives."""
