apiVersion: 1
providers:
  - name: pvedge
    folder: pvedge
    type: file
    options:
      path: /etc/grafana/pvedge
