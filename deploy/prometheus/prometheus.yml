global:
  scrape_interval: 15s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: gridwright
    static_configs:
      - targets: ["instances:9400", "simulation:9400", "exact:9400", "heuristic:9400", "gateway:9400"]
