# Each deployment is one `job`. The tests are in deploy/tests/alerts.yaml.
groups:
  - name: mmsc-processes
    rules:
      - alert: MmscProcessDown
        expr: up == 0 and on (job) max_over_time(mmsc_build_info[1d])
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer Prometheus"
          runbook: docs/runbook.md#mmscprocessdown

      - alert: MmscNotReady
        expr: |
          mmsc_ready == 0
          unless on (job, instance) mmsc_service_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses new messages"
          runbook: docs/runbook.md#mmscnotready

      - alert: MmscServiceDown
        expr: min by (job, service) (mmsc_service_up) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.service }} is not available"
          runbook: docs/runbook.md#mmscservicedown

      - alert: MmscRoutersMissing
        expr: |
          group by (job) (mmsc_service_up)
          unless sum by (job) (mmsc_queue_shards{queue="events"}) >= 64
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Some shards have no router"
          runbook: docs/runbook.md#mmscroutersmissing

      - alert: MmscDispatchersMissing
        expr: |
          group by (job) (mmsc_service_up)
          unless sum by (job) (mmsc_queue_shards{queue="jobs"}) >= 64
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Some shards have no dispatcher"
          runbook: docs/runbook.md#mmscdispatchersmissing

      - alert: MmscReloadRefused
        expr: mmsc_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its new configuration"
          runbook: docs/runbook.md#mmscreloadrefused

  - name: mmsc-traffic
    rules:
      - alert: MmscMm7Failing
        expr: |
          sum by (job) (rate(mmsc_mm7_requests_total{status=~"3000|4006"}[5m]))
          / sum by (job) (rate(mmsc_mm7_requests_total[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of MM7 requests get a server error"
          runbook: docs/runbook.md#mmscmm7failing

      - alert: MmscMmapFailing
        expr: |
          sum by (job) (rate(mmsc_mmap_requests_total{result=~"902|903"}[5m]))
          / sum by (job) (rate(mmsc_mmap_requests_total[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of MMAP requests get a server error"
          runbook: docs/runbook.md#mmscmmapfailing

      - alert: MmscHandsetsFailing
        expr: |
          sum by (job) (rate(mmsc_mm1_requests_total{result="failed"}[5m]))
          / sum by (job) (rate(mmsc_mm1_requests_total[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of handsets' requests fail"
          runbook: docs/runbook.md#mmschandsetsfailing

      - alert: MmscRequestsSlow
        expr: histogram_quantile(0.9, sum by (job, interface, le) (rate(mmsc_request_duration_seconds_bucket[5m]))) > 2.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "A tenth of the requests on {{ $labels.interface }} take over {{ $value | humanizeDuration }}"
          runbook: docs/runbook.md#mmscrequestsslow

      - alert: MmscLinkDown
        expr: |
          min by (job, link) (mmsc_link_up) == 0
          unless on (job, link) mmsc_link_suspended == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Link {{ $labels.link }} is down"
          runbook: docs/runbook.md#mmsclinkdown

      - alert: MmscLinkSuspended
        expr: max by (job, link) (mmsc_link_suspended) == 1
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} is still suspended"
          runbook: docs/runbook.md#mmsclinksuspended

      - alert: MmscLinkRefusing
        expr: |
          sum by (job, link) (rate(mmsc_link_tasks_total{verdict=~"failed|refused"}[5m]))
          / sum by (job, link) (rate(mmsc_link_tasks_total{verdict=~"sent|failed|refused"}[5m])) > 0.25
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the tries on link {{ $labels.link }} fail"
          runbook: docs/runbook.md#mmsclinkrefusing

      - alert: MmscCallbackDown
        expr: min by (job, vasp) (mmsc_callback_up) == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The callback of {{ $labels.vasp }} is down"
          runbook: docs/runbook.md#mmsccallbackdown

      - alert: MmscReportsAbandoned
        expr: sum by (job) (increase(mmsc_reports_abandoned_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Reports ran out of retries"
          runbook: docs/runbook.md#mmscreportsabandoned

      - alert: MmscBacklogOld
        expr: max by (job, lane) (mmsc_waiting_age_seconds) > 1800
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Work for {{ $labels.lane }} has waited for {{ $value | humanizeDuration }}"
          runbook: docs/runbook.md#mmscbacklogold

  - name: mmsc-stores
    rules:
      - alert: MmscQueueBehind
        expr: max by (job, queue) (mmsc_queue_age_seconds) > 60
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.queue }} are {{ $value | humanizeDuration }} behind"
          runbook: docs/runbook.md#mmscqueuebehind

      - alert: MmscStoreErrors
        expr: |
          sum by (job) (rate(mmsc_store_write_errors_total[5m])) > 0
          or sum by (job) (rate(mmsc_content_errors_total[5m])) > 0
          or sum by (job) (rate(mmsc_postgres_errors_total[5m])) > 0
          or sum by (job) (rate(mmsc_kafka_produce_errors_total[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Calls to the store keep failing"
          runbook: docs/runbook.md#mmscstoreerrors

      - alert: MmscDiskFilling
        expr: |
          mmsc_store_free_bytes < 2^30
          or predict_linear(mmsc_store_free_bytes[1h], 4 * 3600) < 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The data folder of {{ $labels.instance }} is running out of room"
          runbook: docs/runbook.md#mmscdiskfilling

      - alert: MmscRecordsUnreadable
        expr: |
          sum by (job) (increase(mmsc_records_set_aside_total[1h])) > 0
          or sum by (job) (increase(mmsc_router_unreadable_records_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Records could not be decoded"
          runbook: docs/runbook.md#mmscrecordsunreadable

      - alert: MmscKafkaLostRecords
        expr: sum by (job, queue) (increase(mmsc_kafka_gaps_total{result="lost"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Kafka skipped some {{ $labels.queue }}"
          runbook: docs/runbook.md#mmsckafkalostrecords

      - alert: MmscChargingFailing
        expr: sum by (job) (rate(mmsc_charging_faults_total[2m])) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "Charging records cannot be written"
          runbook: docs/runbook.md#mmscchargingfailing
