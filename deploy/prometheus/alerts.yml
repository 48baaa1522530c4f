# docs/operations.md says what to do for each.
groups:
  - name: gridwright
    rules:
      - alert: GridwrightQueueStalled
        expr: >
          max by (kind) (gridwright_queue_depth{kind!="verify"}) > 0
          unless sum by (kind) (increase(gridwright_queue_wait_seconds_count[15m])) > 0
          or max by (kind) (gridwright_queue_depth{kind="verify"}) > 0
          unless on () sum(increase(gridwright_jobs_total[15m])) > 0
        for: 10m
        labels: {severity: page}
        annotations: {summary: "Jobs wait in the {{ $labels.kind }} queue, and none is taken."}
      - alert: GridwrightJobOverdue
        # A job may run for a day (--max-time-limit), after it has waited.
        expr: >
          max by (state) (gridwright_oldest_unfinished_job_seconds{state!="running"}) > 3600
          or max by (state) (gridwright_oldest_unfinished_job_seconds) > 25 * 3600
        for: 15m
        labels: {severity: ticket}
        annotations: {summary: "A job is still {{ $labels.state }}, long after its submission."}
      - alert: GridwrightNoWorkers
        expr: >
          absent(gridwright_slots{kind="exact"})
          or absent(gridwright_slots{kind="heuristic"})
          or absent(gridwright_slots{kind="simulation"})
        for: 3m
        labels: {severity: page}
        annotations: {summary: "No {{ $labels.kind }} worker is running."}
      - alert: GridwrightNatsDown
        expr: min(gridwright_nats_connected) == 0
        for: 30s
        labels: {severity: page}
        annotations: {summary: A service has no connection to NATS.}
      - alert: GridwrightCannotWrite
        expr: min(gridwright_nats_writable and gridwright_nats_connected == 1) == 0
        for: 30s
        labels: {severity: page}
        annotations: {summary: "NATS takes no writes, so no job moves. /readyz says why."}
      - alert: GridwrightGatewayNotReady
        # The second part is a gateway that has died, where there was one.
        expr: >
          min(gridwright_gateway_ready) == 0
          or absent(gridwright_gateway_ready) and on () count(last_over_time(gridwright_gateway_ready[1d]))
        for: 2m
        labels: {severity: page}
        annotations: {summary: "A gateway reaches no ready service, or no gateway is running."}
      - alert: GridwrightGatewayErrors
        expr: >
          sum(increase(gridwright_http_requests_total{status=~"5..",route!~"/(ready|health)z"}[10m])) >= 5
          > 0.05 * sum(increase(gridwright_http_requests_total{route!~"/(ready|health)z"}[10m]))
        for: 5m
        labels: {severity: page}
        annotations: {summary: Over a twentieth of the gateway's requests fail.}
      - alert: GridwrightStorageFull
        expr: sum(increase(gridwright_nats_write_failures_total{cause="refused"}[10m])) > 0
        labels: {severity: page}
        annotations: {summary: NATS has refused writes for lack of room.}
      - alert: GridwrightStorageNearlyFull
        expr: max by (store) (gridwright_storage_bytes / gridwright_storage_limit_bytes) > 0.8
        for: 5m
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.store }} holds over 80% of its limit."}
      - alert: GridwrightStoreLost
        expr: sum(increase(gridwright_store_losses_total[1h])) > 0
        labels: {severity: page}
        annotations: {summary: NATS has lost stored data. Restore a backup.}
      - record: gridwright:jobs:increase15m
        # increase() misses the value at which a series first appears, as a new version's does.
        expr: >
          (gridwright_jobs_total unless last_over_time(gridwright_jobs_total[1h] offset 15m))
          or increase(gridwright_jobs_total[15m])
      - alert: GridwrightFailureRate
        expr: >
          sum by (problem, algorithm, version) (gridwright:jobs:increase15m{outcome="failed"}) >= 3
          > 0.1 * sum by (problem, algorithm, version) (gridwright:jobs:increase15m)
        for: 5m
        labels: {severity: page}
        annotations: {summary: "Over a tenth of the jobs of {{ $labels.algorithm }}@{{ $labels.version }} fail."}
      - alert: GridwrightThroughputDrop
        expr: >
          sum(rate(gridwright_jobs_total[15m])) < 0.5 * sum(rate(gridwright_jobs_total[1h] offset 15m))
          and max(gridwright_queue_depth) > 0
        for: 10m
        labels: {severity: ticket}
        annotations: {summary: "Jobs end at under half the earlier rate, though more are waiting."}
      - record: gridwright:gap:mean1h
        expr: >
          sum by (problem, algorithm, version) (increase(gridwright_optimality_gap_sum[1h]))
          / (sum by (problem, algorithm, version) (increase(gridwright_optimality_gap_count[1h])) >= 10)
      - alert: GridwrightGapWorseAfterSwap
        # A version that takes jobs now, against those of the same name that took jobs in the last day.
        expr: >
          (gridwright:gap:mean1h
            and on (problem, algorithm, version) gridwright_plugin_info{role=~"active|canary"})
          > on (problem, algorithm) group_left ()
          1.5 * min by (problem, algorithm) (avg_over_time(gridwright:gap:mean1h[1d])) + 0.001
          and on (problem, algorithm)
          count by (problem, algorithm) (avg_over_time(gridwright:gap:mean1h[1d])) > 1
        for: 15m
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.algorithm }}@{{ $labels.version }} leaves a wider gap than another version."}
