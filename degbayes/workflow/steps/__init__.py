"""The steps that the commands share: from a study to its fit, its rules, and the work on its fleet."""
