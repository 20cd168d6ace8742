"""The `crowdsort` command."""
