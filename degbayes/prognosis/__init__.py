"""From a process and a threshold to lifetimes, and from a unit's readings to its remaining life."""
