#!/usr/bin/env bash
# Sets up and maintains InfluxDB 2.x with an `influx` command that is logged in (`influx setup` or `influx config`).
#
#   v2.sh setup             the bucket, its name for InfluxQL, and Grafana's reader, with INFLUXDB_READER_PASSWORD
#   v2.sh add-station NAME  prints a token that can only write
#   v2.sh expire DAYS       deletes older levels and histories
set -euo pipefail

fail() {
    echo "v2.sh: $1" >&2
    exit 1
}

bucket_id() {
    influx bucket list --name farfield --hide-headers | cut -f 1
}

case "${1:-} $#" in
"setup 1")
    [[ ${INFLUXDB_READER_PASSWORD:-} ]] || fail "set INFLUXDB_READER_PASSWORD"
    influx bucket create --name farfield --retention 0
    influx v1 dbrp create --bucket-id "$(bucket_id)" --db farfield --rp autogen --default
    influx v1 auth create --read-bucket "$(bucket_id)" --username grafana --password "$INFLUXDB_READER_PASSWORD"
    ;;
"add-station 2")
    influx auth create --write-bucket "$(bucket_id)" --description "$2"
    ;;
"expire 2")
    [[ $2 =~ ^[1-9][0-9]{0,4}$ ]] || fail "expected a number of days from 1 up, not '$2'"
    stop=$(date --utc --date "$2 days ago" +%FT%TZ)
    for kind in levels histories; do
        influx delete --bucket farfield --start 1970-01-01T00:00:00Z --stop "$stop" --predicate "_measurement=\"$kind\""
    done
    ;;
*) fail "expected setup, add-station NAME or expire DAYS" ;;
esac
