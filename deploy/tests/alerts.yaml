# For `promtool test rules`. Each case names all the alerts that fire at a time, so one too many fails it too.
rule_files: [../helm/mmsc/rules/alerts.yaml]

tests:
  - name: a process that stops answering, but no target of another job
    interval: 1m
    input_series:
      - series: mmsc_build_info{job="a", instance="p"}
        values: 1 1
      - series: up{job="a", instance="p"}
        values: 1 1 0x30
      - series: up{job="other", instance="q"}
        values: 0x30
    promql_expr_test:
      - eval_time: 4m
        expr: &firing sum without (alertstate, severity) (ALERTS{alertstate="firing"})
        exp_samples: []
      - eval_time: 20m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MmscProcessDown", job="a", instance="p"}'}

  - name: a missing service is named, in place of the processes that it makes unready
    interval: 1m
    input_series:
      - series: mmsc_ready{job="embedded", instance="e"}
        values: 1 0x9
      - series: mmsc_ready{job="a", instance="p"}
        values: 1 0x9
      - series: mmsc_service_up{job="a", instance="p", service="Kafka"}
        values: 1 0x9
      - series: mmsc_service_up{job="a", instance="p", service="S3"}
        values: 1x10
    promql_expr_test:
      - eval_time: 2m
        expr: *firing
        exp_samples: []
      - eval_time: 4m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MmscNotReady", job="embedded", instance="e"}'}
          - {value: 1, labels: '{alertname="MmscServiceDown", job="a", service="Kafka"}'}

  - name: shards without an owner, but not during a rebalance
    interval: 1m
    input_series:
      - series: mmsc_service_up{job="a", instance="p"}
        values: 1x40
      - series: mmsc_queue_shards{job="a", instance="p", queue="events"}
        values: 32x40
      - series: mmsc_queue_shards{job="a", instance="q", queue="events"}
        values: 32 0 0 32x6 0x30
      - series: mmsc_queue_shards{job="a", instance="r", queue="jobs"}
        values: 64x20 stale
    promql_expr_test:
      - eval_time: 8m
        expr: *firing
        exp_samples: []
      - eval_time: 16m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MmscRoutersMissing", job="a"}'}
      - eval_time: 30m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MmscDispatchersMissing", job="a"}'}
          - {value: 1, labels: '{alertname="MmscRoutersMissing", job="a"}'}

  - name: a refused file until a good one is loaded
    interval: 1m
    input_series:
      - series: mmsc_config_last_reload_successful{job="a", instance="p"}
        values: 1 0x9 1x5
    promql_expr_test:
      - eval_time: 3m
        expr: *firing
        exp_samples: []
      - eval_time: 8m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MmscReloadRefused", job="a", instance="p"}'}
      - eval_time: 12m
        expr: *firing
        exp_samples: []

  - name: the server's errors, but not its clients'
    interval: 1m
    input_series:
      - series: mmsc_mm7_requests_total{job="a", status="1000"}
        values: 0+100x40
      - series: mmsc_mm7_requests_total{job="a", status="2002"}
        values: 0+100x40
      - series: mmsc_mm7_requests_total{job="a", status="4006"}
        values: 0+1x19 40+20x20
      - series: mmsc_mmap_requests_total{job="a", result="900"}
        values: 0+200x40
      - series: mmsc_mmap_requests_total{job="a", result="902"}
        values: 0+1x19 40+20x20
      - series: mmsc_mm1_requests_total{job="a", result="refused"}
        values: 0+200x40
      - series: mmsc_mm1_requests_total{job="a", result="failed"}
        values: 0+1x19 40+20x20
    promql_expr_test:
      - eval_time: 19m
        expr: *firing
        exp_samples: []
      - eval_time: 35m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MmscHandsetsFailing", job="a"}'}
          - {value: 1, labels: '{alertname="MmscMm7Failing", job="a"}'}
          - {value: 1, labels: '{alertname="MmscMmapFailing", job="a"}'}

  - name: one slow listener
    interval: 1m
    input_series:
      - series: mmsc_request_duration_seconds_bucket{job="a", interface="mm7", le="2.5"}
        values: 0+50x30
      - series: mmsc_request_duration_seconds_bucket{job="a", interface="mm7", le="10"}
        values: 0+100x30
      - series: mmsc_request_duration_seconds_bucket{job="a", interface="mm7", le="+Inf"}
        values: 0+100x30
      - series: mmsc_request_duration_seconds_bucket{job="a", interface="mm1", le="2.5"}
        values: 0+95x30
      - series: mmsc_request_duration_seconds_bucket{job="a", interface="mm1", le="10"}
        values: 0+100x30
      - series: mmsc_request_duration_seconds_bucket{job="a", interface="mm1", le="+Inf"}
        values: 0+100x30
    promql_expr_test:
      - eval_time: 10m
        expr: *firing
        exp_samples: []
      - eval_time: 20m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MmscRequestsSlow", job="a", interface="mm7"}'}

  - name: a link that is down, unless it is suspended, which is remembered later
    interval: 1m
    input_series:
      - series: mmsc_link_up{job="a", link="dead"}
        values: 0x9 1x130
      - series: mmsc_link_up{job="a", link="held"}
        values: 0x140
      - series: mmsc_link_suspended{job="a", link="dead"}
        values: 0x140
      - series: mmsc_link_suspended{job="a", link="held"}
        values: 1x140
    promql_expr_test:
      - eval_time: 4m
        expr: *firing
        exp_samples: []
      - eval_time: 6m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MmscLinkDown", job="a", link="dead"}'}
      - eval_time: 125m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MmscLinkSuspended", job="a", link="held"}'}

  - name: a link that refuses much, but not opt-outs
    interval: 1m
    input_series:
      - series: mmsc_link_tasks_total{job="a", link="bad", verdict="sent"}
        values: 0+60x30
      - series: mmsc_link_tasks_total{job="a", link="bad", verdict="refused"}
        values: 0+40x30
      - series: mmsc_link_tasks_total{job="a", link="good", verdict="sent"}
        values: 0+90x30
      - series: mmsc_link_tasks_total{job="a", link="good", verdict="failed"}
        values: 0+10x30
      - series: mmsc_link_tasks_total{job="a", link="good", verdict="withheld"}
        values: 0+900x30
    promql_expr_test:
      - eval_time: 10m
        expr: *firing
        exp_samples: []
      - eval_time: 20m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MmscLinkRefusing", job="a", link="bad"}'}
    alert_rule_test:
      - eval_time: 20m
        alertname: MmscLinkRefusing
        exp_alerts:
          - exp_labels: {job: a, link: bad, severity: warning}
            exp_annotations:
              summary: 40% of the tries on link bad fail
              runbook: docs/runbook.md#mmsclinkrefusing

  - name: a dead callback, its backlog, and the reports that are given up
    interval: 1m
    input_series:
      - series: mmsc_callback_up{job="a", vasp="acme"}
        values: 0x70
      - series: mmsc_callback_up{job="a", vasp="other"}
        values: 1x70
      - series: mmsc_waiting_age_seconds{job="a", lane="callback:acme"}
        values: 0+60x70
      - series: mmsc_reports_abandoned_total{job="a"}
        values: 0x59 3x10
    promql_expr_test:
      - eval_time: 25m
        expr: *firing
        exp_samples: []
      - eval_time: 35m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MmscCallbackDown", job="a", vasp="acme"}'}
      - eval_time: 65m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MmscBacklogOld", job="a", lane="callback:acme"}'}
          - {value: 1, labels: '{alertname="MmscCallbackDown", job="a", vasp="acme"}'}
          - {value: 1, labels: '{alertname="MmscReportsAbandoned", job="a"}'}

  - name: a queue that stays behind
    interval: 1m
    input_series:
      - series: mmsc_queue_age_seconds{job="a", queue="events"}
        values: 0+30x20
      - series: mmsc_queue_age_seconds{job="a", queue="jobs"}
        values: 0 90 90 0x20
    promql_expr_test:
      - eval_time: 6m
        expr: *firing
        exp_samples: []
      - eval_time: 10m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MmscQueueBehind", job="a", queue="events"}'}

  - name: errors of any store that go on
    interval: 1m
    input_series:
      - series: mmsc_content_errors_total{job="content"}
        values: 0+1x20
      - series: mmsc_store_write_errors_total{job="embedded"}
        values: 0+1x20
      - series: mmsc_kafka_produce_errors_total{job="kafka"}
        values: 0+1x20
      - series: mmsc_postgres_errors_total{job="postgres"}
        values: 0+1x20
      - series: mmsc_content_errors_total{job="kafka"}
        values: 0x20
      - series: mmsc_postgres_errors_total{job="once"}
        values: 0 5x20
    promql_expr_test:
      - eval_time: 8m
        expr: *firing
        exp_samples: []
      - eval_time: 15m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MmscStoreErrors", job="content"}'}
          - {value: 1, labels: '{alertname="MmscStoreErrors", job="embedded"}'}
          - {value: 1, labels: '{alertname="MmscStoreErrors", job="kafka"}'}
          - {value: 1, labels: '{alertname="MmscStoreErrors", job="postgres"}'}

  - name: a disk that is nearly full, or soon will be
    interval: 1m
    input_series:
      - series: mmsc_store_free_bytes{job="a", instance="small"}
        values: 500000000x60
      - series: mmsc_store_free_bytes{job="a", instance="falling"}
        values: 50000000000-300000000x60
      - series: mmsc_store_free_bytes{job="a", instance="steady"}
        values: 50000000000-1000000x60
    promql_expr_test:
      - eval_time: 20m
        expr: *firing
        exp_samples: []
      - eval_time: 40m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MmscDiskFilling", job="a", instance="falling"}'}
          - {value: 1, labels: '{alertname="MmscDiskFilling", job="a", instance="small"}'}

  - name: records that are unreadable or lost, for an hour
    interval: 1m
    input_series:
      - series: mmsc_records_set_aside_total{job="a"}
        values: 0x4 1x80
      - series: mmsc_router_unreadable_records_total{job="b"}
        values: 0x4 1x80
      - series: mmsc_kafka_gaps_total{job="a", queue="events", result="lost"}
        values: 0x4 1x80
      - series: mmsc_kafka_gaps_total{job="a", queue="jobs", result="filled"}
        values: 0x4 1x80
    promql_expr_test:
      - eval_time: 3m
        expr: *firing
        exp_samples: []
      - eval_time: 6m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MmscKafkaLostRecords", job="a", queue="events"}'}
          - {value: 1, labels: '{alertname="MmscRecordsUnreadable", job="a"}'}
          - {value: 1, labels: '{alertname="MmscRecordsUnreadable", job="b"}'}
      - eval_time: 70m
        expr: *firing
        exp_samples: []

  - name: a charging sink that keeps failing
    interval: 1m
    input_series:
      - series: mmsc_charging_faults_total{job="a"}
        values: 0+12x20
      - series: mmsc_charging_faults_total{job="once"}
        values: 0 12x20
    promql_expr_test:
      - eval_time: 8m
        expr: *firing
        exp_samples: []
      - eval_time: 15m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MmscChargingFailing", job="a"}'}
