#!/usr/bin/env bash
# Sets up and maintains InfluxDB 1.x, which must have auth-enabled = true.
#
#   v1.sh setup             the database, the administrator and Grafana's reader; may be run again
#   v1.sh add-station NAME  a user that can only write; prints its new password
#   v1.sh expire DAYS       deletes older levels and histories; `all` keeps them
#
# It takes INFLUXDB_URL, INFLUXDB_ADMIN_PASSWORD and, for setup, INFLUXDB_READER_PASSWORD from the environment.
set -euo pipefail

url=${INFLUXDB_URL:-http://localhost:8086}

fail() {
    echo "v1.sh: $1" >&2
    exit 1
}

# Prints $2 between the quote characters $1, escaped for InfluxQL.
quoted() {
    local text=${2//\\/\\\\}
    printf '%s' "$1${text//"$1"/\\"$1"}$1"
}

# Sends a query and sets `answer`. Passwords are kept off the command line, where other users could see them.
ask() {
    local login
    login=$(printf 'admin:%s' "$INFLUXDB_ADMIN_PASSWORD" | base64 -w 0)
    answer=$(printf '%s' "$1" | curl --silent --show-error --header @<(echo "Authorization: Basic $login") \
        --data db=farfield --data-urlencode q@- "$url/query") || fail "$url cannot be reached"
    [[ $answer == '{"results"'* && $answer != *'"error"'* ]]
}

run() {
    ask "$1" || fail "$url answered $answer"
}

add_user() {
    local user password
    user=$(quoted '"' "$1") password=$(quoted "'" "$2")
    ask "CREATE USER $user WITH PASSWORD $password" || run "SET PASSWORD FOR $user = $password"
    run "GRANT $3 ON farfield TO $user"
}

[[ ${INFLUXDB_ADMIN_PASSWORD:-} ]] || fail "set INFLUXDB_ADMIN_PASSWORD"
case "${1:-} $#" in
"setup 1")
    [[ ${INFLUXDB_READER_PASSWORD:-} ]] || fail "set INFLUXDB_READER_PASSWORD"
    curl --silent --retry 30 --retry-delay 2 --retry-connrefused "$url/ping" >/dev/null || fail "$url cannot be reached"
    run "CREATE USER admin WITH PASSWORD $(quoted "'" "$INFLUXDB_ADMIN_PASSWORD") WITH ALL PRIVILEGES"
    run "CREATE DATABASE farfield"
    add_user grafana "$INFLUXDB_READER_PASSWORD" READ
    ;;
"add-station 2")
    [[ $2 && $2 != admin && $2 != grafana && $2 != *:* ]] || fail "expected a name without a colon, and not admin or grafana"
    secret=$(od -An -N16 -tx1 /dev/urandom | tr -d ' \n')
    add_user "$2" "$secret" WRITE
    echo "$secret"
    ;;
"expire 2")
    [[ $2 != all ]] || exit 0
    [[ $2 =~ ^[1-9][0-9]{0,4}$ ]] || fail "expected a number of days from 1 up, or all, not '$2'"
    run "DELETE FROM levels WHERE time < now() - $2d"
    run "DELETE FROM histories WHERE time < now() - $2d"
    ;;
*) fail "expected setup, add-station NAME or expire DAYS" ;;
esac
