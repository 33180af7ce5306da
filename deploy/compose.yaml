# The servers for a fleet of stations. Copy env.example to .env and fill it in; docs/servers.md has the steps.
name: farfield

x-service: &service
  restart: unless-stopped
  logging:
    driver: local # this driver rotates the logs

services:
  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0.22
    user: mosquitto
    # Mosquitto starts with no users, so nobody can log in until one is added.
    command:
      - sh
      - -c
      - umask 077 && touch /mosquitto/data/passwords && exec mosquitto -c /mosquitto/config/mosquitto.conf
    ports:
      - ${LISTEN_ADDRESS:-127.0.0.1}:1883:1883
    volumes:
      - ./mosquitto:/mosquitto/config:ro
      - mosquitto:/mosquitto/data

  influxdb:
    <<: *service
    image: influxdb:1.12.2
    environment:
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_HTTP_LOG_ENABLED: "false"
      INFLUXDB_DATA_QUERY_LOG_ENABLED: "false"
      INFLUXDB_MONITOR_STORE_ENABLED: "false"
      INFLUXDB_REPORTING_DISABLED: "true"
    ports:
      - ${LISTEN_ADDRESS:-127.0.0.1}:8086:8086
    volumes:
      - influxdb:/var/lib/influxdb

  # Makes the database and its users, then deletes old levels once a day.
  influxdb-keeper:
    <<: *service
    image: influxdb:1.12.2
    init: true
    depends_on: [influxdb]
    entrypoint: [bash, -c]
    command:
      - bash /farfield/v1.sh setup && while bash /farfield/v1.sh expire "$$LEVELS_DAYS"; do sleep 86400; done
    environment:
      INFLUXDB_URL: http://influxdb:8086
      INFLUXDB_ADMIN_PASSWORD: ${INFLUXDB_ADMIN_PASSWORD:?set it in .env}
      INFLUXDB_READER_PASSWORD: ${INFLUXDB_READER_PASSWORD:?set it in .env}
      LEVELS_DAYS: ${LEVELS_DAYS:-all}
    volumes:
      - ./influxdb:/farfield:ro

  grafana:
    <<: *service
    image: grafana/grafana:12.4.11
    depends_on: [influxdb-keeper]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?set it in .env}
      GF_USERS_ALLOW_SIGN_UP: "false"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fleet.json
      INFLUXDB_URL: http://influxdb:8086
      INFLUXDB_READER_PASSWORD: ${INFLUXDB_READER_PASSWORD:?set it in .env}
    ports:
      - ${LISTEN_ADDRESS:-127.0.0.1}:3000:3000
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  grafana:
  influxdb:
  mosquitto:
