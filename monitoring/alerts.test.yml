# Each alert is silent at one time and fires at a later one. A value such as 0x10 is eleven samples of 0.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: one worker is enough
    interval: 1m
    input_series:
      - {series: 'up{job="trueup", instance="worker-1"}', values: 1x4 0x30}
      - {series: 'up{job="trueup", instance="worker-2"}', values: 1x14 0x20}
    alert_rule_test:
      - {alertname: TrueupNoWorker, eval_time: 14m}
      - alertname: TrueupNoWorker
        eval_time: 21m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No worker answers, so nothing is taken in or billed.
              runbook: docs/runbook.md#trueupnoworker

  - name: a recovery of a few minutes is no cause
    interval: 1m
    input_series:
      - {series: 'trueup_can_bill{job="trueup", instance="worker-1"}', values: 0x5 1x5 0x20}
    alert_rule_test:
      - {alertname: TrueupCannotBill, eval_time: 15m}
      - alertname: TrueupCannotBill
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: critical, job: trueup, instance: worker-1}
            exp_annotations:
              summary: worker-1 cannot bill. Its /ready gives the cause.
              runbook: docs/runbook.md#trueupcannotbill

  - name: earlier restarts are no cause
    interval: 1m
    input_series:
      - {series: 'trueup_restarts{job="trueup", instance="worker-1"}', values: 2x40 3x5}
    alert_rule_test:
      - {alertname: TrueupRestarting, eval_time: 40m}
      - alertname: TrueupRestarting
        eval_time: 43m
        exp_alerts:
          - exp_labels: {severity: warning, job: trueup, instance: worker-1}
            exp_annotations:
              summary: worker-1 has started afresh after a fault.
              runbook: docs/runbook.md#trueuprestarting

  - name: a quick recovery is no cause
    interval: 1m
    input_series:
      - {series: 'trueup_recovery_seconds{job="trueup", instance="worker-1"}', values: 20x5 400x5}
    alert_rule_test:
      - {alertname: TrueupSlowRecovery, eval_time: 4m}
      - alertname: TrueupSlowRecovery
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: info, job: trueup, instance: worker-1}
            exp_annotations:
              summary: worker-1 took more than five minutes to recover its tables.
              runbook: docs/runbook.md#trueupslowrecovery

  - name: a backlog that drains is no cause
    interval: 1m
    input_series:
      - {series: 'trueup_lag_records{job="trueup", instance="worker-1", topic="trueup.lmp"}', values: 900000-100000x9 50x10 20000x20}
    alert_rule_test:
      - {alertname: TrueupInputLag, eval_time: 20m}
      - alertname: TrueupInputLag
        eval_time: 38m
        exp_alerts:
          - exp_labels: {severity: warning, job: trueup, topic: trueup.lmp}
            exp_annotations:
              summary: The workers are behind on trueup.lmp.
              runbook: docs/runbook.md#trueupinputlag

  - name: today's sums may always be pending
    interval: 1m
    input_series:
      - {series: 'trueup_pending_days{job="trueup", instance="worker-1"}', values: 1x40 30x40}
    alert_rule_test:
      - {alertname: TrueupSumsBehind, eval_time: 40m}
      - alertname: TrueupSumsBehind
        eval_time: 75m
        exp_alerts:
          - exp_labels: {severity: warning, job: trueup, instance: worker-1}
            exp_annotations:
              summary: The running sums of worker-1 are behind their facts.
              runbook: docs/runbook.md#trueupsumsbehind

  - name: the first reject is seen
    interval: 1m
    input_series:
      - {series: 'trueup_rejects_total{job="trueup", instance="worker-1", topic="trueup.lmp"}', values: 0x10 1x10}
    alert_rule_test:
      - {alertname: TrueupRejects, eval_time: 9m}
      - alertname: TrueupRejects
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: trueup, topic: trueup.lmp}
            exp_annotations:
              summary: Records of trueup.lmp were rejected, and are in no bill.
              runbook: docs/runbook.md#trueuprejects

  - name: only a month that ended three days ago counts
    interval: 1m
    input_series:
      - {series: 'trueup_completeness_ratio{job="trueup", instance="worker-1", month="1969-12"}', values: 0.9x200}
      - {series: 'trueup_month_end_timestamp_seconds{job="trueup", instance="worker-1", month="1969-12"}', values: -255600x200}
      - {series: 'trueup_completeness_ratio{job="trueup", instance="worker-1", month="1969-11"}', values: 1x200}
      - {series: 'trueup_month_end_timestamp_seconds{job="trueup", instance="worker-1", month="1969-11"}', values: -2678400x200}
    alert_rule_test:
      - {alertname: TrueupMonthIncomplete, eval_time: 100m}
      - alertname: TrueupMonthIncomplete
        eval_time: 130m
        exp_alerts:
          - exp_labels: {severity: warning, job: trueup, month: 1969-12}
            exp_annotations:
              summary: 1969-12 lacks hourly values, three days after its end.
              runbook: docs/runbook.md#trueupmonthincomplete

  - name: a close that bills is no cause
    interval: 1m
    input_series:
      - {series: 'trueup_closes_total{job="trueup", instance="worker-1", outcome="billed"}', values: 0+1x20}
      - {series: 'trueup_closes_total{job="trueup", instance="worker-1", outcome="blocked"}', values: 0x10 1x10}
    alert_rule_test:
      - {alertname: TrueupCloseBlocked, eval_time: 9m}
      - alertname: TrueupCloseBlocked
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: trueup}
            exp_annotations:
              summary: A close was blocked, and billed nothing.
              runbook: docs/runbook.md#trueupcloseblocked

  - name: a blocked close is no failure
    interval: 1m
    input_series:
      - {series: 'trueup_closes_total{job="trueup", instance="worker-1", outcome="blocked"}', values: 0+1x20}
      - {series: 'trueup_closes_total{job="trueup", instance="worker-1", outcome="failed"}', values: 0x10 1x10}
    alert_rule_test:
      - {alertname: TrueupCloseFailed, eval_time: 9m}
      - alertname: TrueupCloseFailed
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, job: trueup}
            exp_annotations:
              summary: A close failed, and billed nothing.
              runbook: docs/runbook.md#trueupclosefailed

  - name: the first loss is seen
    interval: 1m
    input_series:
      - {series: 'trueup_input_rewinds_total{job="trueup", instance="worker-1"}', values: 0x10 1x10}
    alert_rule_test:
      - {alertname: TrueupInputLost, eval_time: 9m}
      - alertname: TrueupInputLost
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, job: trueup}
            exp_annotations:
              summary: Kafka has lost input records that it had acknowledged.
              runbook: docs/runbook.md#trueupinputlost

  - name: the first foreign record is seen
    interval: 1m
    input_series:
      - {series: 'trueup_foreign_records_total{job="trueup", instance="worker-1", topic="trueup.closes"}', values: 0x10 1x10}
    alert_rule_test:
      - {alertname: TrueupForeignRecords, eval_time: 9m}
      - alertname: TrueupForeignRecords
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: trueup, topic: trueup.closes}
            exp_annotations:
              summary: Something other than Trueup has written to trueup.closes.
              runbook: docs/runbook.md#trueupforeignrecords

  - name: a short outage is no cause
    interval: 1m
    input_series:
      - {series: 'trueup_redis_up{job="trueup", instance="worker-1"}', values: 0x5 1x5 0x20}
    alert_rule_test:
      - {alertname: TrueupRedisDown, eval_time: 15m}
      - alertname: TrueupRedisDown
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, job: trueup, instance: worker-1}
            exp_annotations:
              summary: worker-1 cannot write to Redis. Billing goes on.
              runbook: docs/runbook.md#trueupredisdown

  - name: a cleared suspect is no cause
    interval: 1m
    input_series:
      - {series: 'trueup_suspect_meters{job="trueup", instance="worker-1"}', values: 1x3 0x5 2x5}
    alert_rule_test:
      - {alertname: TrueupSuspectMeters, eval_time: 8m}
      - alertname: TrueupSuspectMeters
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, job: trueup}
            exp_annotations:
              summary: Meters disagree with their evidence.
              runbook: docs/runbook.md#trueupsuspectmeters
