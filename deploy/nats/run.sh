#!/bin/sh
# Runs nats-server with the given arguments. After a write error, such as a full disk, NATS takes
# no more writes until it is restarted; so this restarts it once the disk has room again.
store=${NATS_STORE:-/data}

has_room() {
  [ "$(df -Pk "$store" | awk 'NR == 2 { print $4 }')" -gt 1024 ]
}

# Passes the log on. Its first line is the server's process id. Succeeds if it stopped the server.
watch_log() {
  read -r server
  waiter=
  while IFS= read -r line; do
    printf '%s\n' "$line"
    case $line in *"write error"* | *"failed to store a msg"*": write "*)
      [ -n "$waiter" ] && continue
      { until sleep 2 && has_room; do :; done; kill "$server"; } &
      waiter=$!
    esac
  done
  [ -n "$waiter" ] && { kill -KILL "$waiter" 2>/dev/null; true; }
}

# The server is in this script's process group, and needs time to stop.
trap 'trap "" TERM INT; kill 0; wait; exit 0' TERM INT
while :; do
  sh -c 'echo $$; exec "${NATS_SERVER:-nats-server}" "$@"' sh "$@" 2>&1 | { trap '' TERM; watch_log; } &
  wait $! || exit 1
done
