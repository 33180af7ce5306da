"""The source of the dashboards and alert rules in deploy/grafana. `make docs` writes them."""
