"""The groups of topics that the programs are made of."""
