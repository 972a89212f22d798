# InfluxDB 1 without a login. The manual's Grafana page gives the lines for a login, and for InfluxDB 2 and 3.
apiVersion: 1
datasources:
  - name: pvedge
    uid: pvedge
    type: influxdb
    access: proxy
    url: http://localhost:8086
    jsonData:
      version: InfluxQL
      dbName: solar
      httpMode: POST
