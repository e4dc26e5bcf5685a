"""`python -m zono_planner` is `zono-planner`."""

from zono_planner.cli.main import main

if __name__ == "__main__":
    main(prog_name="zono-planner")
