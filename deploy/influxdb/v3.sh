#!/usr/bin/env bash
# Sets up InfluxDB 3 Core, through an `influxdb3` command that has an admin token in INFLUXDB3_AUTH_TOKEN.
#
#   v3.sh setup             the database, and prints a token for Grafana
#   v3.sh add-station NAME  prints a token for a station
#
# Core has only admin tokens, so each of them can read, write and delete everything.
# Start the server with --query-file-limit 5000: by default it refuses queries over more than about three days.
set -euo pipefail

case "${1:-} $#" in
"setup 1")
    influxdb3 create database farfield
    influxdb3 create token --admin --name grafana
    ;;
"add-station 2")
    influxdb3 create token --admin --name "$2"
    ;;
*)
    echo "v3.sh: expected setup or add-station NAME" >&2
    exit 1
    ;;
esac
