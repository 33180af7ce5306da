apiVersion: 1
providers:
  - name: farfield
    folder: farfield
    type: file
    options:
      path: /etc/grafana/dashboards
