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
      - alert: GridwrightNoWorkers
        expr: >
          absent(gridwright_slots{kind="exact"})
          or absent(gridwright_slots{kind="heuristic"})
          or absent(gridwright_slots{kind="simulation"})
        for: 3m
        labels: {severity: page}
        annotations: {summary: "No {{ $labels.kind }} worker is running."}
      - alert: GridwrightFailureRate
        expr: >
          sum by (problem, algorithm, version) (increase(gridwright_jobs_total{outcome="failed"}[15m])) >= 3
          > 0.1 * sum by (problem, algorithm, version) (increase(gridwright_jobs_total[15m]))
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
