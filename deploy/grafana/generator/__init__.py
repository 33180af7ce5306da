"""The source of the dashboards and alert rules in the folders beside this one. `make docs` writes them."""
