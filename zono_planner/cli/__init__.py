"""The `zono-planner` command."""
