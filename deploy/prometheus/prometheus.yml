global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # The alerts and the dashboard expect this job name. List every worker, and never a load balancer in front of them.
  - job_name: streamdiv
    static_configs:
      - targets: ["streamdiv:8750"]
    # For a daemon with --private:
    # authorization: {credentials_file: /etc/prometheus/streamdiv-token}
