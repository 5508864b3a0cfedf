# docs/monitoring.md says what to do about each. alerts.test.yml fires and clears them: promtool test rules alerts.test.yml
groups:
  - name: streamdiv
    rules:
      - alert: StreamdivDown
        expr: up{job="streamdiv"} == 0 or absent(up{job="streamdiv"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: '{{ or $labels.instance "Every worker" }} is out of reach.'

      - alert: StreamdivRestarting
        expr: changes(process_start_time_seconds{job="streamdiv"}[30m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting."

      - alert: StreamdivStalled
        # Some work shows no progress, or changes wait in Kafka and the worker gets through none.
        expr: |
          max by (job, instance) (time() - streamdiv_last_progress_timestamp_seconds) > 120
          or (
            sum by (job, instance) (min_over_time(streamdiv_consumer_lag[10m])) > 0
            and sum by (job, instance) (increase(streamdiv_changes_total[10m])) == 0
            and sum by (job, instance) (increase(streamdiv_kafka_routed_total[10m])) == 0
            and on (job, instance) min_over_time(streamdiv_ready[10m]) == 1
          )
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has work and makes no progress."

      - alert: StreamdivRestoreStuck
        # A restore that fails and starts over can be ready for moments in between.
        expr: avg_over_time(streamdiv_ready[5m]) < 0.5
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not get ready. Its /readyz says why."

      - alert: StreamdivLagGrowing
        expr: |
          sum by (job) (streamdiv_consumer_lag) > 1000
          and deriv(sum by (job) (streamdiv_consumer_lag)[10m:1m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Changes reach Kafka faster than they are applied.

      - alert: StreamdivCertifiedRatioFalling
        # Against the pool's own past, since some problems never have a tight bound. A pool may have changed workers.
        expr: |
          max by (job, pool) (streamdiv_certified_ratio)
          < 0.9 * max by (job, pool) (avg_over_time(streamdiv_certified_ratio[6h] offset 15m))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The certified ratio of pool {{ printf "%q" $labels.pool }} is over a tenth below its usual level.

      - alert: StreamdivRejectionsRising
        expr: |
          sum by (job) (rate(streamdiv_changes_total{outcome="rejected"}[5m]))
          > 0.05 * sum by (job) (rate(streamdiv_changes_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: More than 5% of changes are rejected.

      - alert: StreamdivSourceWaiting
        expr: streamdiv_source_waiting == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The source {{ $labels.source }} waits for its topic or the schema registry."

      - alert: StreamdivRequestsSuffering
        # The share that is answered in time, of all but those that are the client's fault or another worker's job.
        expr: |
          sum by (job, instance) (rate(streamdiv_request_duration_seconds_bucket{le="0.25"}[5m]))
          < 0.95 * sum by (job, instance) (rate(streamdiv_requests_total{outcome=~"answered|failed"}[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "More than 5% of the requests to {{ $labels.instance }} fail or are slow."

      - alert: StreamdivMqttDown
        expr: streamdiv_mqtt_connected == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no MQTT connection for {{ $labels.link }}."

      - alert: StreamdivMqttLosingMessages
        expr: increase(streamdiv_mqtt_refused_total[10m]) + increase(streamdiv_mqtt_discarded_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has selections refused by the MQTT broker, or discards changes at QoS 0."

      - alert: StreamdivMqttSessionLost
        # A loss is often found at a start, before the first scrape, and increase() would not see that.
        expr: |
          increase(streamdiv_mqtt_sessions_lost_total[10m]) > 0
          or (streamdiv_mqtt_sessions_lost_total > 0 and time() - process_start_time_seconds < 600)
        labels: {severity: warning}
        annotations:
          summary: "The MQTT broker lost the session of {{ $labels.instance }}, and any changes in it."
