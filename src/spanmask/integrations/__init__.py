"""A module for each host. None of the hosts is a requirement of spanmask."""
