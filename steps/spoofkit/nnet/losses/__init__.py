"""One file for each loss, in the form of a user's own. `--loss` takes its name."""
