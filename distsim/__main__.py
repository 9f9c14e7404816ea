"""`python -m distsim`, the same as the `distsim` command."""

from distsim.cli.main import main

raise SystemExit(main())
