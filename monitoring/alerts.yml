# Prometheus alert rules for Trueup's workers, scraped under the job name "trueup".
# Each `runbook` names the cure. Test them with: promtool test rules monitoring/alerts.test.yml
groups:
  - name: trueup
    rules:
      - alert: TrueupNoWorker
        expr: absent(up{job="trueup"} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No worker answers, so nothing is taken in or billed.
          runbook: docs/runbook.md#trueupnoworker

      - alert: TrueupCannotBill
        expr: trueup_can_bill == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot bill. Its /ready gives the cause."
          runbook: docs/runbook.md#trueupcannotbill

      - alert: TrueupRestarting
        expr: changes(trueup_restarts[30m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has started afresh after a fault."
          runbook: docs/runbook.md#trueuprestarting

      - alert: TrueupSlowRecovery
        expr: trueup_recovery_seconds > 300
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} took more than five minutes to recover its tables."
          runbook: docs/runbook.md#trueupslowrecovery

      # A steady stream always has a few records in flight.
      - alert: TrueupInputLag
        expr: sum by (job, topic) (trueup_lag_records) > 10000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The workers are behind on {{ $labels.topic }}."
          runbook: docs/runbook.md#trueupinputlag

      # The day that is being metered may always be pending.
      - alert: TrueupSumsBehind
        expr: trueup_pending_days > 2
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The running sums of {{ $labels.instance }} are behind their facts."
          runbook: docs/runbook.md#trueupsumsbehind

      - alert: TrueupRejects
        expr: sum by (job, topic) (increase(trueup_rejects_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Records of {{ $labels.topic }} were rejected, and are in no bill."
          runbook: docs/runbook.md#trueuprejects

      - alert: TrueupMonthIncomplete
        expr: |
          min by (job, month) (
            trueup_completeness_ratio < 1
            and time() - trueup_month_end_timestamp_seconds > 3 * 86400
          )
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.month }} lacks hourly values, three days after its end."
          runbook: docs/runbook.md#trueupmonthincomplete

      - alert: TrueupCloseBlocked
        expr: sum by (job) (increase(trueup_closes_total{outcome="blocked"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: A close was blocked, and billed nothing.
          runbook: docs/runbook.md#trueupcloseblocked

      - alert: TrueupCloseFailed
        expr: sum by (job) (increase(trueup_closes_total{outcome="failed"}[1h])) > 0
        labels: {severity: critical}
        annotations:
          summary: A close failed, and billed nothing.
          runbook: docs/runbook.md#trueupclosefailed

      - alert: TrueupInputLost
        expr: sum by (job) (increase(trueup_input_rewinds_total[1h])) > 0
        labels: {severity: critical}
        annotations:
          summary: Kafka has lost input records that it had acknowledged.
          runbook: docs/runbook.md#trueupinputlost

      - alert: TrueupForeignRecords
        expr: sum by (job, topic) (increase(trueup_foreign_records_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Something other than Trueup has written to {{ $labels.topic }}."
          runbook: docs/runbook.md#trueupforeignrecords

      - alert: TrueupRedisDown
        expr: trueup_redis_up == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write to Redis. Billing goes on."
          runbook: docs/runbook.md#trueupredisdown

      - alert: TrueupSuspectMeters
        expr: sum by (job) (trueup_suspect_meters) > 0
        labels: {severity: warning}
        annotations:
          summary: Meters disagree with their evidence.
          runbook: docs/runbook.md#trueupsuspectmeters
