apiVersion: 1
providers:
  - name: mmsc
    type: file
    options: {path: /etc/grafana/mmsc}
