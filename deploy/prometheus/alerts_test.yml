rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: a queue that nobody takes from, beside one that moves
    interval: 1m
    input_series:
      - {series: 'gridwright_queue_depth{kind="exact"}', values: 4x40}
      - {series: 'gridwright_queue_depth{kind="heuristic"}', values: 4x40}
      - {series: 'gridwright_queue_wait_seconds_count{kind="heuristic"}', values: 0+1x40}
    alert_rule_test:
      - {eval_time: 5m, alertname: GridwrightQueueStalled}
      - eval_time: 30m
        alertname: GridwrightQueueStalled
        exp_alerts:
          - exp_labels: {kind: exact, severity: page}
            exp_annotations: {summary: "Jobs wait in the exact queue, and none is taken."}
  - name: a kind of worker is missing
    interval: 1m
    input_series:
      - {series: 'gridwright_slots{kind="exact",state="free"}', values: 2x10}
      - {series: 'gridwright_slots{kind="simulation",state="free"}', values: 2x10}
    alert_rule_test:
      - eval_time: 5m
        alertname: GridwrightNoWorkers
        exp_alerts:
          - exp_labels: {kind: heuristic, severity: page}
            exp_annotations: {summary: No heuristic worker is running.}
  - name: one version fails often, and another rarely
    interval: 1m
    input_series:
      - {series: 'gridwright_jobs_total{problem="p",algorithm="a",version="1",outcome="failed"}', values: 0+1x30}
      - {series: 'gridwright_jobs_total{problem="p",algorithm="a",version="1",outcome="succeeded"}', values: 0+50x30}
      - {series: 'gridwright_jobs_total{problem="p",algorithm="a",version="2",outcome="failed"}', values: 0+1x30}
      - {series: 'gridwright_jobs_total{problem="p",algorithm="a",version="2",outcome="succeeded"}', values: 0+2x30}
    alert_rule_test:
      - eval_time: 25m
        alertname: GridwrightFailureRate
        exp_alerts:
          - exp_labels: {problem: p, algorithm: a, version: "2", severity: page}
            exp_annotations: {summary: Over a tenth of the jobs of a@2 fail.}
  - name: throughput falls while jobs wait
    interval: 1m
    input_series:
      - {series: gridwright_jobs_total, values: 0+10x90 901+1x40}
      - {series: 'gridwright_queue_depth{kind="exact"}', values: 9x130}
    alert_rule_test:
      - {eval_time: 90m, alertname: GridwrightThroughputDrop}
      - eval_time: 115m
        alertname: GridwrightThroughputDrop
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations: {summary: "Jobs end at under half the earlier rate, though more are waiting."}
  - name: the gap widens from 1% to 5% with version 2
    interval: 1m
    input_series:
      - {series: 'gridwright_optimality_gap_count{problem="p",algorithm="a",version="1"}', values: 0+1x60 60x60}
      - {series: 'gridwright_optimality_gap_sum{problem="p",algorithm="a",version="1"}', values: 0+0.01x60 0.6x60}
      - {series: 'gridwright_optimality_gap_count{problem="p",algorithm="a",version="2"}', values: 0x60 0+1x60}
      - {series: 'gridwright_optimality_gap_sum{problem="p",algorithm="a",version="2"}', values: 0x60 0+0.05x60}
      - {series: 'gridwright_plugin_info{problem="p",algorithm="a",version="1",role="active"}', values: 1x60}
      - {series: 'gridwright_plugin_info{problem="p",algorithm="a",version="2",role="active"}', values: _x60 1x60}
    alert_rule_test:
      - {eval_time: 55m, alertname: GridwrightGapWorseAfterSwap}
      - eval_time: 110m
        alertname: GridwrightGapWorseAfterSwap
        exp_alerts:
          - exp_labels: {problem: p, algorithm: a, version: "2", severity: ticket}
            exp_annotations: {summary: a@2 leaves a wider gap than another version.}
  - name: a gateway loses its services, finds them again, and dies
    interval: 1m
    input_series:
      - {series: gridwright_gateway_ready, values: _x5 1x4 0x4 1x4 stale}
    alert_rule_test:
      - {eval_time: 4m, alertname: GridwrightGatewayNotReady}
      - eval_time: 13m
        alertname: GridwrightGatewayNotReady
        exp_alerts: &gateway
          - exp_labels: {severity: page}
            exp_annotations: {summary: "A gateway reaches no ready service, or no gateway is running."}
      - {eval_time: 18m, alertname: GridwrightGatewayNotReady}
      - {eval_time: 25m, alertname: GridwrightGatewayNotReady, exp_alerts: *gateway}
  - name: a gateway's requests begin to fail, and its probes do not count
    interval: 1m
    input_series:
      - {series: 'gridwright_http_requests_total{route="/",status="200"}', values: 0+10x40}
      - {series: 'gridwright_http_requests_total{route="/readyz",status="503"}', values: 0+10x40}
      - {series: 'gridwright_http_requests_total{route="/new",status="503"}', values: 0x20 0+2x19}
    alert_rule_test:
      - {eval_time: 20m, alertname: GridwrightGatewayErrors}
      - eval_time: 35m
        alertname: GridwrightGatewayErrors
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: Over a twentieth of the gateway's requests fail.}
  - name: one stream nears its limit, and another has none
    interval: 1m
    input_series:
      - {series: 'gridwright_storage_bytes{store="a"}', values: 70+1x30}
      - {series: 'gridwright_storage_limit_bytes{store="a"}', values: 100x30}
      - {series: 'gridwright_storage_bytes{store="b"}', values: 900x30}
    alert_rule_test:
      - {eval_time: 10m, alertname: GridwrightStorageNearlyFull}
      - eval_time: 20m
        alertname: GridwrightStorageNearlyFull
        exp_alerts:
          - exp_labels: {store: a, severity: ticket}
            exp_annotations: {summary: a holds over 80% of its limit.}
  - name: one job stays queued, and another runs for two hours
    interval: 1m
    input_series:
      - {series: 'gridwright_oldest_unfinished_job_seconds{state="queued"}', values: 0+60x120}
      - {series: 'gridwright_oldest_unfinished_job_seconds{state="running"}', values: 0+60x120}
    alert_rule_test:
      - {eval_time: 70m, alertname: GridwrightJobOverdue}
      - eval_time: 120m
        alertname: GridwrightJobOverdue
        exp_alerts:
          - exp_labels: {state: queued, severity: ticket}
            exp_annotations: {summary: "A job is still queued, long after its submission."}
