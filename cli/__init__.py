"""The `buchholz` command, one file per subcommand."""
