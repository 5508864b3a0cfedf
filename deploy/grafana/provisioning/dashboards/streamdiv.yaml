apiVersion: 1
providers:
  - name: streamdiv
    type: file
    options: {path: /etc/grafana/dashboards}
