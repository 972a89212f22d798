apiVersion: 1
datasources:
  - name: pvedge
    uid: pvedge
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    jsonData:
      version: InfluxQL
      dbName: solar
      httpMode: POST
