"""A study's checks. Each has `plan(study)`, which yields its tasks, and those that it skips."""
