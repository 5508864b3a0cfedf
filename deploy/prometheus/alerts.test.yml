# Each alert is quiet, then fires, then clears. A check with no exp_alerts expects none.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a worker is down for longer than a restart takes
    interval: 1m
    input_series:
      - series: 'up{job="streamdiv",instance="a"}'
        values: 1 0 1 1 0x5 1x5
    alert_rule_test:
      - {alertname: StreamdivDown, eval_time: 1m}
      - alertname: StreamdivDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: {job: streamdiv, instance: a, severity: critical}
            exp_annotations:
              summary: a is out of reach.
      - {alertname: StreamdivDown, eval_time: 11m}

  - name: no worker is discovered
    interval: 1m
    input_series:
      - series: 'up{job="streamdiv",instance="a"}'
        values: 1 1 stale _x7 1x5
    alert_rule_test:
      - {alertname: StreamdivDown, eval_time: 1m}
      - alertname: StreamdivDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: {job: streamdiv, severity: critical}
            exp_annotations:
              summary: Every worker is out of reach.
      - {alertname: StreamdivDown, eval_time: 11m}

  - name: three restarts, but not one
    interval: 1m
    input_series:
      - series: 'process_start_time_seconds{job="streamdiv",instance="a"}'
        values: 0x4 300x4 600 660x60
    alert_rule_test:
      - {alertname: StreamdivRestarting, eval_time: 9m}
      - alertname: StreamdivRestarting
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: streamdiv, instance: a, severity: warning}
            exp_annotations:
              summary: a keeps restarting.
      - {alertname: StreamdivRestarting, eval_time: 45m}

  - name: a round shows no progress
    interval: 1m
    input_series:
      - series: 'streamdiv_last_progress_timestamp_seconds{job="streamdiv",instance="a"}'
        values: 0+60x10 600x4 960+60x5
    alert_rule_test:
      - {alertname: StreamdivStalled, eval_time: 11m}
      - alertname: StreamdivStalled
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: streamdiv, instance: a, severity: critical}
            exp_annotations:
              summary: a has work and makes no progress.
      - {alertname: StreamdivStalled, eval_time: 17m}

  - name: changes wait and none is applied, which is not the same as being idle
    interval: 1m
    input_series:
      - series: 'streamdiv_consumer_lag{job="streamdiv",instance="a",partition="0"}'
        values: 0x19 40x14 0x5
      - series: 'streamdiv_changes_total{job="streamdiv",instance="a",outcome="accepted"}'
        values: 7x34 47x5
      - series: 'streamdiv_kafka_routed_total{job="streamdiv",instance="a"}'
        values: 0x40
      - series: 'streamdiv_ready{job="streamdiv",instance="a"}'
        values: 1x40
    alert_rule_test:
      - {alertname: StreamdivStalled, eval_time: 21m}
      - alertname: StreamdivStalled
        eval_time: 33m
        exp_alerts:
          - exp_labels: {job: streamdiv, instance: a, severity: critical}
            exp_annotations:
              summary: a has work and makes no progress.
      - {alertname: StreamdivStalled, eval_time: 36m}

  - name: a restore does not end, but for one moment
    interval: 1m
    input_series:
      - series: 'streamdiv_ready{job="streamdiv",instance="a"}'
        values: 0x4 1x14 0x7 1 0x10 1x10
    alert_rule_test:
      - {alertname: StreamdivRestoreStuck, eval_time: 11m}
      - alertname: StreamdivRestoreStuck
        eval_time: 36m
        exp_alerts:
          - exp_labels: {job: streamdiv, instance: a, severity: critical}
            exp_annotations:
              summary: a does not get ready. Its /readyz says why.
      - {alertname: StreamdivRestoreStuck, eval_time: 45m}

  - name: lag grows, and is then worked off while still large
    interval: 1m
    input_series:
      - series: 'streamdiv_consumer_lag{job="streamdiv",instance="a",partition="0"}'
        values: 200x14 2000+1000x19 20000-500x20
    alert_rule_test:
      - {alertname: StreamdivLagGrowing, eval_time: 14m}
      - alertname: StreamdivLagGrowing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: streamdiv, severity: warning}
            exp_annotations:
              summary: Changes reach Kafka faster than they are applied.
      - {alertname: StreamdivLagGrowing, eval_time: 48m}

  - name: a ratio falls on another worker, while one that was always low does not count
    interval: 1m
    input_series:
      - series: 'streamdiv_certified_ratio{job="streamdiv",instance="a",pool="news"}'
        values: 0.99x59 stale
      - series: 'streamdiv_certified_ratio{job="streamdiv",instance="b",pool="news"}'
        values: _x60 0.8x29 0.98x10
      - series: 'streamdiv_certified_ratio{job="streamdiv",instance="a",pool="hard"}'
        values: 0.5x100
    alert_rule_test:
      - {alertname: StreamdivCertifiedRatioFalling, eval_time: 65m}
      - alertname: StreamdivCertifiedRatioFalling
        eval_time: 80m
        exp_alerts:
          - exp_labels: {job: streamdiv, pool: news, severity: warning}
            exp_annotations:
              summary: The certified ratio of pool "news" is over a tenth below its usual level.
      - {alertname: StreamdivCertifiedRatioFalling, eval_time: 92m}

  - name: rejections go from 1% to a third
    interval: 1m
    input_series:
      - series: 'streamdiv_changes_total{job="streamdiv",instance="a",outcome="accepted"}'
        values: 0+100x60
      - series: 'streamdiv_changes_total{job="streamdiv",instance="a",outcome="rejected"}'
        values: 0+1x19 70+50x19 1021+1x20
    alert_rule_test:
      - {alertname: StreamdivRejectionsRising, eval_time: 19m}
      - alertname: StreamdivRejectionsRising
        eval_time: 35m
        exp_alerts:
          - exp_labels: {job: streamdiv, severity: warning}
            exp_annotations:
              summary: More than 5% of changes are rejected.
      - {alertname: StreamdivRejectionsRising, eval_time: 50m}

  - name: the MQTT broker is away
    interval: 1m
    input_series:
      - series: 'streamdiv_mqtt_connected{job="streamdiv",instance="a",link="changes"}'
        values: 1 0x9 1x5
    alert_rule_test:
      - {alertname: StreamdivMqttDown, eval_time: 3m}
      - alertname: StreamdivMqttDown
        eval_time: 9m
        exp_alerts:
          - exp_labels: {job: streamdiv, instance: a, link: changes, severity: warning}
            exp_annotations:
              summary: a has no MQTT connection for changes.
      - {alertname: StreamdivMqttDown, eval_time: 12m}

  - name: a source waits for the schema registry
    interval: 1m
    input_series:
      - series: 'streamdiv_source_waiting{job="streamdiv",instance="a",source="clicks"}'
        values: 0 1x9 0x5
    alert_rule_test:
      - {alertname: StreamdivSourceWaiting, eval_time: 3m}
      - alertname: StreamdivSourceWaiting
        eval_time: 9m
        exp_alerts:
          - exp_labels: {job: streamdiv, instance: a, source: clicks, severity: warning}
            exp_annotations:
              summary: The source clicks waits for its topic or the schema registry.
      - {alertname: StreamdivSourceWaiting, eval_time: 12m}

  - name: the MQTT broker refuses a selection
    interval: 1m
    input_series:
      - series: 'streamdiv_mqtt_refused_total{job="streamdiv",instance="a"}'
        values: 0x9 1x20
      - series: 'streamdiv_mqtt_discarded_total{job="streamdiv",instance="a"}'
        values: 0x30
    alert_rule_test:
      - {alertname: StreamdivMqttLosingMessages, eval_time: 9m}
      - alertname: StreamdivMqttLosingMessages
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: streamdiv, instance: a, severity: warning}
            exp_annotations:
              summary: a has selections refused by the MQTT broker, or discards changes at QoS 0.
      - {alertname: StreamdivMqttLosingMessages, eval_time: 25m}

  - name: a session that is found lost before the first scrape
    interval: 1m
    input_series:
      - series: 'streamdiv_mqtt_sessions_lost_total{job="streamdiv",instance="a"}'
        values: _x10 1x20
      - series: 'process_start_time_seconds{job="streamdiv",instance="a"}'
        values: _x10 590x20
    alert_rule_test:
      - {alertname: StreamdivMqttSessionLost, eval_time: 9m}
      - alertname: StreamdivMqttSessionLost
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: streamdiv, instance: a, severity: warning}
            exp_annotations:
              summary: The MQTT broker lost the session of a, and any changes in it.
      - {alertname: StreamdivMqttSessionLost, eval_time: 25m}

  - name: 4% of requests are slow, then 4% fail as well; faulty ones do not count
    interval: 1m
    input_series:
      - series: 'streamdiv_request_duration_seconds_bucket{le="0.25",job="streamdiv",instance="a"}'
        values: 0+96x60
      - series: 'streamdiv_requests_total{outcome="answered",job="streamdiv",instance="a"}'
        values: 0+100x60
      - series: 'streamdiv_requests_total{outcome="failed",job="streamdiv",instance="a"}'
        values: 0x19 0+4x19 80x20
      - series: 'streamdiv_requests_total{outcome="rejected",job="streamdiv",instance="a"}'
        values: 0+50x60
    alert_rule_test:
      - {alertname: StreamdivRequestsSuffering, eval_time: 19m}
      - alertname: StreamdivRequestsSuffering
        eval_time: 38m
        exp_alerts:
          - exp_labels: {job: streamdiv, instance: a, severity: warning}
            exp_annotations:
              summary: More than 5% of the requests to a fail or are slow.
      - {alertname: StreamdivRequestsSuffering, eval_time: 50m}
