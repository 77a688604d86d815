# For each alert, a channel that raises it and channels that come close and do not.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: duplicate share
    interval: 1m
    input_series:
      - { series: 'dittoq_delivered_total{channel="crowded",strategy="set-queue"}', values: 0+1000x30 }
      - { series: 'dittoq_duplicates_total{channel="crowded",strategy="set-queue"}', values: 0+250x30 }
      - { series: 'dittoq_delivered_total{channel="calm",strategy="set-queue"}', values: 0+1000x30 }
      - { series: 'dittoq_duplicates_total{channel="calm",strategy="set-queue"}', values: 0+90x30 }
      - { series: 'dittoq_delivered_total{channel="idle",strategy="set-queue"}', values: 0x30 }
      - { series: 'dittoq_duplicates_total{channel="idle",strategy="set-queue"}', values: 0x30 }
    alert_rule_test:
      - { eval_time: 9m, alertname: DittoqDuplicateShareHigh }
      - eval_time: 15m
        alertname: DittoqDuplicateShareHigh
        exp_alerts:
          - exp_labels: { channel: crowded, severity: warning }
            exp_annotations:
              summary: 25% of the deliveries on crowded are duplicates
              description: Receivers often collide. Use fewer, or a strategy without duplicates.

  - name: backlog
    interval: 1m
    input_series:
      # Its tasks are still in the strategy that it has left.
      - { series: 'dittoq_depth{channel="full",strategy="set-array"}', values: 1000x30 }
      - { series: 'dittoq_capacity{channel="full",strategy="set-array"}', values: 0x30 }
      - { series: 'dittoq_capacity{channel="full",strategy="lock-free"}', values: 1024x30 }
      - { series: 'dittoq_depth{channel="roomy",strategy="set-array"}', values: 900x30 }
      - { series: 'dittoq_capacity{channel="roomy",strategy="set-array"}', values: 1024x30 }
      - { series: 'dittoq_depth{channel="dropped",strategy="set-array"}', values: 0x30 }
      - { series: 'dittoq_capacity{channel="dropped",strategy="set-array"}', values: 0x30 }
      - { series: 'dittoq_depth{channel="growing",strategy="set-array"}', values: 200000+1000x30 }
      - { series: 'dittoq_capacity{channel="growing",strategy="set-array"}', values: +Inf+0x30 }
      - { series: 'dittoq_depth{channel="draining",strategy="set-array"}', values: 200000-1000x30 }
      - { series: 'dittoq_capacity{channel="draining",strategy="set-array"}', values: +Inf+0x30 }
    alert_rule_test:
      - { eval_time: 9m, alertname: DittoqBacklog }
      - eval_time: 15m
        alertname: DittoqBacklog
        exp_alerts:
          - exp_labels: { channel: full, severity: warning }
            exp_annotations:
              summary: 1000 tasks wait in full
              description: &backlog Receivers do not keep up. Add workers, or send more slowly.
          - exp_labels: { channel: growing, severity: warning }
            exp_annotations:
              summary: 215000 tasks wait in growing
              description: *backlog

  - name: stall
    interval: 1m
    input_series:
      - { series: 'dittoq_depth{channel="stuck",strategy="set-array"}', values: 3x30 }
      - { series: 'dittoq_delivered_total{channel="stuck",strategy="set-array"}', values: 0+10x4 40x25 }
      - { series: 'dittoq_depth{channel="slow",strategy="set-array"}', values: 3x30 }
      - { series: 'dittoq_delivered_total{channel="slow",strategy="set-array"}', values: 0+1x30 }
      - { series: 'dittoq_depth{channel="idle",strategy="set-array"}', values: 0x30 }
      - { series: 'dittoq_delivered_total{channel="idle",strategy="set-array"}', values: 40x30 }
    alert_rule_test:
      - { eval_time: 10m, alertname: DittoqStalled }
      - eval_time: 20m
        alertname: DittoqStalled
        exp_alerts:
          - exp_labels: { channel: stuck, severity: critical }
            exp_annotations:
              summary: Tasks wait in stuck, and none is delivered
              description: Look for handlers that hang, or for outputs that nobody reads.

  - name: dead letters
    interval: 1m
    input_series:
      - { series: 'dittoq_tasks_total{channel="hash",strategy="set-array",outcome="completed"}', values: 0+100x30 }
      - { series: 'dittoq_tasks_total{channel="hash",strategy="set-array",outcome="dead"}', values: 0x5 1x25 }
    alert_rule_test:
      - { eval_time: 5m, alertname: DittoqDeadLetters }
      - eval_time: 7m
        alertname: DittoqDeadLetters
        exp_alerts:
          - exp_labels: { channel: hash, severity: warning }
            exp_annotations:
              summary: Tasks of hash ended as dead letters in the last 10 minutes
              description: Read the dead letters for their errors, and send them again once the cause is mended.
      - { eval_time: 20m, alertname: DittoqDeadLetters }

  - name: audit violation
    interval: 1m
    input_series:
      - { series: 'dittoq_audit_violations_total{channel="broken",strategy="set-array"}', values: 0x5 1x25 }
      - { series: 'dittoq_audit_violations_total{channel="sound",strategy="set-array"}', values: 0x30 }
    alert_rule_test:
      - { eval_time: 5m, alertname: DittoqAuditViolation }
      - eval_time: 30m
        alertname: DittoqAuditViolation
        exp_alerts:
          - exp_labels: { channel: broken, severity: critical }
            exp_annotations:
              summary: broken lost, reordered or wrongly repeated a task
              description: Save the audit's witness, and confirm it with `dittoq check`.
