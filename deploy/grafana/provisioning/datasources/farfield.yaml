# The same for InfluxDB 1, 2 and 3. For InfluxDB 3 the password is a token.
apiVersion: 1
datasources:
  - name: farfield
    uid: farfield
    type: influxdb
    access: proxy
    url: $INFLUXDB_URL
    user: grafana
    jsonData:
      version: InfluxQL
      dbName: farfield
      httpMode: GET
    secureJsonData:
      password: $INFLUXDB_READER_PASSWORD
