"""`python -m crowdsort`."""

from crowdsort.cli.app import main

main()
