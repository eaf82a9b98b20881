"""The `plan` command: the plan, its folder, the older plans there, and several plans in one run."""
